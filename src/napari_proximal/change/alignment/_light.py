"""Light and haze that vary smoothly across the frame, as from vignetting or a lamp to one side."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.legendre import legvander

from napari_proximal._core import Array
from napari_proximal.change._filters import smooth
from napari_proximal.change._robust import inlier_weights, robust_regression
from napari_proximal.change.alignment._dates import PairPatch

_PIXELS, _LEAST_PIXELS = 3000, 500
# What each degree must gain, in deviations of the image. A high one would follow a broad heap on a
# height model, whose relief dwarfs it.
_DEGREES = {1: 1e-5, 2: 1e-5, 4: 2e-3, 6: 2e-3}
_CURVE = 3  # The degree of a curve of tone.
_CLOSE = 0.2  # Real change is no polynomial, and leaves more than this share of the contrast.


@dataclass(frozen=True)
class Light:
    """A gain and an offset that take the unevenness out of each band of the second date.

    `fields` are their Legendre coefficients, as (2, bands, down, across).
    """

    fields: Array
    reach: ClassVar[int] = 0

    @classmethod
    def fit(cls, patches: list[PairPatch]) -> "Light | None":
        """None unless it explains the dates closely, and better than a change would."""
        step = max(round((sum(patch.valid.sum() for patch in patches) / _PIXELS) ** 0.5), 1)
        table = np.hstack([_drawn(patch, step) for patch in patches])
        if table.shape[1] < _LEAST_PIXELS:
            return None
        places, first, second = np.split(table, [2, 2 + len(patches[0].before)])
        means = first.mean(0), second.mean(0)
        if min(map(np.ptp, means)) == 0:
            return None
        target, source = map(_standard, means)
        weights, fits, changes = inlier_weights((target - source)[None]), [], []
        most = _CLOSE * _size(target - np.median(target))
        for degree in _DEGREES:
            # Each starts from the last one's weights, or it would bend to a change.
            terms = _terms(source, places, degree)
            left, weights = _left(terms, target, weights)
            if _size(left) < most:
                fits.append((_unseen(terms, target, weights, places), degree, weights))
                changes.append(_two_curves(terms[:_CURVE], target, target - left - source))
        fits = [fit for fit in fits if fit[0] + _DEGREES[fit[1]] < min(most, *changes)]
        if not fits:
            return None
        _, degree, weights = min(fits)
        pairs = zip(first, second, strict=True) if len(first) == len(second) else [means]
        return cls(np.stack([_fields(*pair, places, degree, weights) for pair in pairs], axis=1))

    def __call__(self, patch: PairPatch) -> PairPatch:
        down, across = (legvander(x, self.fields.shape[-1] - 1) for x in _places(patch))
        gain, offset = (down @ self.fields @ across.T).astype(patch.after.dtype)
        return replace(patch, after=patch.after * (1 + gain) + offset)


def _fields(first: Array, second: Array, places: Array, degree: int, weights: Array) -> Array:
    """Those of one band."""
    fields = np.zeros((2, degree + 1, degree + 1))
    if np.ptp(first) and np.ptp(second):
        terms = _terms(_standard(second), places, degree)
        fitted = robust_regression(terms, _standard(first)[None], weights)[0][0]
        if fitted[0] > 0.5:  # Or this band of one date says little of the other's.
            gain, offset = fitted[_CURVE:-1].reshape(2, -1) / fitted[0]
            down, across = _orders(degree)
            fields[:, down, across] = gain, offset * second.std() - gain * second.mean()
    return fields


def _terms(values: Array, places: Array, degree: int) -> Array:
    """Those of a curve of tone, then those of the gain, then those of the offset."""
    (down, across), (i, j) = legvander(places, degree), _orders(degree)
    polynomials = (down[:, i] * across[:, j]).T
    return np.vstack(
        [*(values ** (k + 1) for k in range(_CURVE)), polynomials * values, polynomials]
    )


def _orders(degree: int) -> tuple[Array, ...]:
    total = np.add.outer(range(degree + 1), range(degree + 1))
    return np.nonzero((total > 0) & (total <= degree))


def _left(terms: Array, target: Array, weights: Array, seen: Any = ...) -> tuple[Array, Array]:
    """The residuals of a fit to the `seen` pixels, and the weights that those end with."""
    fitted, weights = robust_regression(terms[:, seen], target[None, seen], weights[seen])
    return target - fitted[0, :-1] @ terms - fitted[0, -1], weights


def _unseen(terms: Array, target: Array, weights: Array, places: Array) -> float:
    """The misfit on blocks left out in turn. A polynomial swings where there is no ground."""
    folds = (1, 2) @ np.floor(3 * places) % 4
    left = [_left(terms, target, weights, folds != k)[0][folds == k] for k in np.unique(folds)]
    return _size(np.concatenate(left))


def _two_curves(terms: Array, target: Array, uneven: Array) -> float:
    """The misfit if the ground is rather of two kinds, as when a part of it has changed."""
    side = uneven > uneven.mean()
    for _ in range(3):
        if min(side.sum(), (~side).sum()) < len(terms):
            return 0
        left = np.abs([_left(terms, target, np.ones(len(side)), s)[0] for s in (side, ~side)])
        side = left[0] < left[1]
    return _size(left.min(0))


def _size(residuals: Array) -> float:
    """A size that is that of unchanged ground, even if most has changed."""
    return float(np.percentile(np.abs(residuals), 25))


def _standard(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _places(patch: PairPatch) -> list[Array]:
    """The rows and the columns, from −1 to 1 over the scene."""
    sides = zip(patch.origin, patch.valid.shape, patch.scene, strict=True)
    return [(2 * np.arange(start, start + n) + 1) / whole - 1 for start, n, whole in sides]


def _drawn(patch: PairPatch, step: int) -> Array:
    """The row, the column and the local mean of each band, on a grid of valid pixels."""
    places = np.meshgrid(*(x[::step] for x in _places(patch)), indexing="ij")
    bands = [smooth(date, 1)[:, ::step, ::step] for date in (patch.before, patch.after)]
    table = np.vstack([places, *bands])[:, patch.valid[::step, ::step]]
    return table[:, np.isfinite(table).all(0)]
