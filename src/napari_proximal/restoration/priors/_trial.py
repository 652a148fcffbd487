"""A trial of a filter on a sample of the image, scored without the truth.

The score is Stein's unbiased estimate of the error in predicting a second exposure, with the
divergence from one random probe (Ramani and others 2008). It is quadratic in the amounts of the
corrections, so the best ones solve a small least-squares problem (Blu and Luisier 2007).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from napari_proximal._core import Array, run_together
from napari_proximal.restoration.physics import Observation
from napari_proximal.restoration.priors._blend import SCALES, corrections, light_lost

# The sample is a sixth of the image, but at most this many values for each along its side, and so
# many in all. It comes in squares of this side and depth.
_PER_SIDE, _MOST, _SIDE, _DEPTH = 90, 300_000, 64, 8
# The size of the probe, as a share of the noise. Blocks that change groups drown a smaller one.
_STEP = 0.15
# The standard deviation of an amount before the trial, which holds it near 0 if little is seen.
_PRIOR = 0.5


def sample_of(data: Observation) -> Observation | None:
    """Squares from the calmest to the busiest, side by side. None if there are too few pixels."""
    channels, *size = data.values.shape
    if min(size[-2:]) < _SIDE:
        return None
    sides = [
        min(n, side) for n, side in zip(size, (_DEPTH, _SIDE, _SIDE)[-len(size) :], strict=True)
    ]
    every = max(1, math.isqrt(math.prod(size) // (1000 * math.prod(sides))))
    starts = (
        range(n % side // 2, n - side + 1, side * every)
        for n, side in zip(size, sides, strict=True)
    )
    windows = [
        (slice(None), *(slice(at, at + side) for at, side in zip(corner, sides, strict=True)))
        for corner in product(*starts)
    ]
    if (weights := data.weights) is not None and not 0 < weights.min() <= weights.max() < np.inf:
        is_usual = (weights > 0) & (weights < np.inf)
        windows = [window for window in windows if is_usual[window].mean() > 0.9]
    if not windows:
        return None
    energies = np.array([np.square(np.diff(data.values[window])).mean() for window in windows])
    share = min(1 / 6, _PER_SIDE / math.sqrt(channels * math.prod(size[-2:])))
    count = int(min(share * data.values.size, _MOST) / (channels * math.prod(sides)))
    count = min(max(count, 2), len(windows))
    chosen = [windows[k] for k in _spread_over(energies, count)]
    values = np.concatenate([data.values[window] for window in chosen], axis=-1)
    if weights is not None:
        weights = np.concatenate([weights[window] for window in chosen], axis=-1)
        usual = (weights > 0) & (weights < np.inf)
        if not usual.all():
            weights[~usual] = np.median(weights[usual])
    return replace(data, values=values, guess=values, weights=weights)


def _spread_over(energies: Array, count: int) -> Array:
    """Different indices, from low energies to high, that are denser where the error will be."""
    order = np.argsort(energies, kind="stable")
    total, steps = np.cumsum(energies[order]), np.arange(count)
    ranks = np.searchsorted(total, (steps + 0.5) / count * total[-1])
    highest = np.minimum(np.maximum.accumulate(ranks - steps), len(order) - count)
    return np.asarray(order[highest + steps])


def try_filter(
    noisy: Array,
    apply: Callable[[Array], Array],
    probe: Array,
    variance: Callable[[Array], Array],
    groups: list[Array],
    margin: float,
) -> tuple[Array, Array]:
    """The (channels, scales, 2) amounts, and the errors with them and unfiltered.

    `probe` is a draw of the noise, and `variance` gives its variance on a clean image. Each of the
    `groups` of channels gets its own amounts. Detail is put back only if that would pay under noise
    `margin` times as strong.
    """
    inputs = noisy, noisy + _STEP * probe
    results = run_together(apply, [(image,) for image in inputs])
    spread = variance(results[0])

    def terms_of(y: Array, x: Array, group: Array) -> Array:
        y, x = y[group], x[group]
        terms = [x, *corrections(y, x, spread[group]), light_lost(y, x)]
        return np.reshape(terms, (len(terms), -1))

    amounts, errors = np.zeros((len(noisy), SCALES, 2)), np.zeros(2)
    for group in groups:
        calls = [(y, x, group) for y, x in zip(inputs, results, strict=True)]
        terms, others = run_together(terms_of, calls)
        noise = probe[group].ravel()
        power = float(np.square(noise, dtype=np.float64).sum())
        if not power:
            continue
        followed = _inner(others - terms, noise) / _STEP  # The covariance of each with the noise.
        residual, terms = noisy[group].ravel() - terms[0] - terms[-1], terms[1:-1]
        gram = np.einsum("ik,jk->ij", terms, terms).astype(np.float64)
        gain = _inner(terms, residual) - followed[1:-1] * np.tile([margin**2, 1], SCALES)
        found = _least(gram + np.eye(len(gram)) * power / len(noise) / _PRIOR**2, gain).round(2)
        plain = np.square(residual, dtype=np.float64).sum() + 2 * (followed[0] + followed[-1])
        errors += plain + found @ (gram @ found - 2 * gain), 2 * power
        amounts[group] = found.reshape(SCALES, 2)
    return amounts, errors


def _inner(rows: Array, row: Array) -> Array:
    return np.asarray(np.einsum("ik,k->i", rows, row), np.float64)


def _least(matrix: Array, vector: Array) -> Array:
    """The x between 0 and 1 that minimises ½xᵀ·matrix·x − vector·x, by coordinate descent."""
    x = np.zeros(len(vector))
    for _, k in product(range(30), range(len(x))):
        x[k] = min(max(x[k] + (vector[k] - matrix[k] @ x) / matrix[k, k], 0), 1)
    return x
