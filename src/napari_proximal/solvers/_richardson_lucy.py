"""Expectation-maximisation for blurred counts (Richardson 1972; Lucy 1974), with inertia.

Each step minimises a separable bound on the objective, into which a smooth prior enters as a
parabola (De Pierro 1995). Dividing by A*1 leaves the scene past the frame unknown (Bertero and
Boccacci 2005). The inertia is Nesterov's, as Biggs and Andrews (1997) found it to tend to.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.functions import Box, KullbackLeibler
from napari_proximal.operators import Blur
from napari_proximal.solvers._problem import Problem, Term
from napari_proximal.solvers._splitting import Smooth, UnsuitedError, is_smooth
from napari_proximal.solvers._stopping import Points

# Takes the light u above the floor, A*(f/Ax) and A*1. Overwrites the second with the next u, and
# gives the prior's value.
Update: TypeAlias = Callable[[Array, Array, Array], float]

# Inertia leaves a sample at least this share of its light: from zero it could not come back.
_KEPT = 0.3
# The shares taken of two ways to a longer step. Each is at the edge of stability at 1.
_OVERSHOOT, _SHIFT = 0.9, 0.8


@dataclass(frozen=True)
class Counts:
    """Minimise data(blur(x)) + Σ priors, within `box`.

    If light also comes from beyond x, `background` is the fit when x is at its floor.
    """

    data: KullbackLeibler
    blur: Blur
    box: Box
    priors: list[Term]
    background: Array | None = None

    def balance(self, x: Array, most: float) -> None:
        """Change `x`, in place, so that each channel's fit holds as many counts as were recorded.

        A prior shrinks the light, which a factor undoes. Noise that cannot go under the floor adds
        an even glow, of which up to `most` is taken off.
        """
        trust = np.broadcast_to(self.data.finite.astype(x.dtype), self.blur.output_shape)
        floor = self.box.low.astype(x.dtype)
        x -= floor
        recorded = trust * (self.data.target - floor)
        for light, seen, counts in zip(x, self.blur.adjoint(trust), recorded, strict=True):
            wanted, fitted = counts.sum(dtype="f8"), np.sum(seen * light, dtype="f8")
            if wanted > fitted > 0:
                light *= float(wanted / fitted)
                continue
            left = most
            for _ in range(3):  # Newton's method.
                lit = np.sum(seen * (light > 0), dtype="f8")
                glow = float(np.clip((fitted - wanted) / (lit or 1), 0, left))
                np.maximum(light - glow, 0, out=light)
                left, fitted = left - glow, np.sum(seen * light, dtype="f8")
        np.minimum(x + floor, self.box.high, out=x)


def blurred_counts(problem: Problem) -> tuple[Counts]:
    data, blur = problem.data.function, problem.data.operator
    if type(data) is not KullbackLeibler or not isinstance(blur, Blur) or blur.kernels.min() < 0:
        raise UnsuitedError("needs Poisson noise, and a blur with no negative value")
    boxes = [t for t in problem.priors if type(t.function) is Box and t.operator is None]
    box = boxes[0].function if len(boxes) == 1 else None
    if not isinstance(box, Box) or box.low.min() < 0 or data.exact is not None:
        raise UnsuitedError("needs a lower bound at or above the offset, and no exact sample")
    priors = [term for term in problem.priors if term not in boxes]
    if not all(map(is_smooth, priors)):
        raise UnsuitedError("needs a smooth prior, such as one with the huber potential")
    return (Counts(data, blur, box, priors),)


def richardson_lucy(counts: Counts, x: Array) -> Points:
    """Without a prior, the classical iteration, at about the square of its pace."""
    smooth, floor = Smooth(counts.priors), counts.box.low.astype(x.dtype)

    def update(u: Array, back: Array, seen: Array) -> float:
        if smooth.terms:
            curvature = np.full(u.size, smooth.lipschitz, u.dtype)
            slope = seen + smooth.gradient(u + floor)
            descend(u.ravel(), back.ravel(), slope.ravel(), curvature)
        else:
            back *= u
            back /= seen
        return 0.0

    return (light + floor for light, _ in iterate(counts, update, x))


def iterate(
    counts: Counts, update: Update, x: Array, smoothed: Array | None = None
) -> Iterator[tuple[Array, Callable[[], float]]]:
    """Yields the light above the floor, always in one array, and a way to its last objective.

    Given the `smoothed` data, steps are long, and go as far in about half as many. They overshoot
    as the optimised gradient method does (Kim and Fessler 2016), and use that the floor's counts
    flatten the likelihood (Fessler and Hero 1995).
    """
    data, blur, box, dtype = counts.data, counts.blur, counts.box, x.dtype
    floor, room = box.low.astype(dtype), (box.high - box.low).astype(dtype)
    trust = np.broadcast_to(data.finite.astype(dtype), blur.output_shape)
    tiny = dtype.type(1e-9 * float(data.target.mean()) or 1e-20)
    if (background := counts.background) is None:
        background = blur(np.broadcast_to(floor, x.shape))
    np.maximum(background, tiny, out=background)
    shift, overshoot, brake = np.broadcast_to(dtype.type(0), blur.output_shape), 0.0, 0.0
    lag = 3 if smoothed is None else 2  # The less, the sooner inertia builds up.
    if smoothed is not None:
        shift, overshoot = _SHIFT * background / np.maximum(smoothed, background), _OVERSHOOT
        # Inertia rightly rushes haze to zero, but the flanks of spots are slow to come back from
        # there. So a fall is braked the more, the more of its light the PSF keeps in one plane.
        brake = float(np.atleast_2d(blur.psf).sum(axis=(-2, -1)).max() / blur.psf.sum())
    seen = blur.adjoint(trust * (1 - shift))
    np.maximum(seen, 1e-6 * seen.max(), out=seen)  # Below that is the transform's rounding.
    light = x - floor
    np.maximum(light, 0.05 * light.mean(axis=tuple(range(1, x.ndim)), keepdims=True), out=light)
    np.maximum(light, tiny, out=light)
    ahead = light.copy()
    del x

    def compare(start: int, stop: int, mean: Array, ratio: Array) -> None:
        part = np.s_[:, start:stop]
        mean, ratio = np.maximum(mean[part], 0, out=mean[part]), ratio[part]
        mean += background[part]
        np.divide(data.target[part], mean, out=ratio)
        ratio -= shift[part]
        if data.weights is not None:
            ratio *= trust[part]

    for step in count():
        mean = blur(ahead)
        ratio = np.empty_like(mean)
        in_parallel(compare, mean.shape[1], mean, ratio, work=mean.size)
        new = blur.adjoint(ratio)
        del ratio
        penalty = update(ahead, new, seen)
        if np.isfinite(room).any():
            np.minimum(new, room, out=new)
        arrays, inertia = (new.ravel(), light.ravel(), ahead.ravel()), step / (step + lag)
        numbers = np.array([inertia, overshoot * inertia, brake, tiny], dtype)
        in_parallel(_extrapolate, new.size, *arrays, numbers, work=new.size)
        del new, arrays
        yield light, lambda mean=mean, penalty=penalty: data(mean) + penalty  # type: ignore[misc]


@kernel
def descend(u: Array, back: Array, slope: Array, curvature: Array) -> None:
    """Write to `back` the x that minimises slope·x − u·back·log x + curvature·(x − u)²/2."""
    zero, half, four = u.dtype.type(0), u.dtype.type(0.5), u.dtype.type(4)
    for i in range(u.size):
        pull = back[i] if back[i] > zero else zero  # What is negative of it joins the slope.
        e, b = u[i] * pull, slope[i] + (pull - back[i]) - curvature[i] * u[i]
        # The positive root, in the form that does not cancel.
        t = half * (np.sqrt(b * b + four * curvature[i] * e) + abs(b))
        back[i] = (e if b > zero else t) / (t if b > zero else curvature[i])


@kernel
def _extrapolate(
    start: int, stop: int, new: Array, old: Array, ahead: Array, numbers: Array
) -> None:
    (inertia, overshoot, brake, tiny), kept = numbers, new.dtype.type(_KEPT)
    zero = new.dtype.type(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        value = new[i] if new[i] > tiny else tiny
        change = value - old[i]
        change += brake * change * ((change if change < zero else zero) / old[i])
        further = value + inertia * change + overshoot * (value - ahead[i])
        least = kept * value
        old[i], ahead[i] = value, further if further > least else least
