"""Richardson-Lucy's step under Huber's function of the Hessian, in one sweep through a stack.

The six entries of the Hessian are only ever held for three planes. The bound on Huber's function
is the parabola that touches it (Geman and Reynolds 1992), so steps are long where the image bends.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.functions import Envelope, GroupNorm
from napari_proximal.operators import Hessian
from napari_proximal.solvers._driver import Iterate
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._richardson_lucy import Counts, blurred_counts, descend, iterate
from napari_proximal.solvers._splitting import UnsuitedError

# From the number of steps done and the light above the floor, to a weight that each sample gets
# from then on besides the prior's; or None for no change.
Reweigh: TypeAlias = Callable[[int, Array], Array | None]

# Planes are worked on as one line, in runs that stay in the fastest cache.
_RUN = 1024


def recognise_counts(problem: Problem) -> Counts | None:
    """`problem`, if its one prior is Huber's function of each channel's Hessian."""
    try:
        (counts,) = blurred_counts(problem)
    except UnsuitedError:
        return None
    if len(counts.priors) != 1:
        return None
    huber, hessian = counts.priors[0].function, counts.priors[0].operator
    if type(huber) is not Envelope or type(hessian) is not Hessian:
        return None
    norm, shape = huber.function, hessian.input_shape
    if type(norm) is not GroupNorm or len(shape) not in (3, 4):
        return None
    is_apart = norm.axes == (0,) or (norm.axes == (0, 1) and shape[0] == 1)
    by_channel = np.shape(norm.weight) in ((), (shape[0], *[1] * (len(shape) - 1)))
    return counts if is_apart and by_channel and np.all(norm.weight) else None


def curvature_steps(
    counts: Counts,
    start: Array,
    reweigh: Reweigh | None = None,
    smoothed: Array | None = None,
    side: int = 1,
) -> Generator[Iterate, int, None]:
    """Minimise a problem that was recognised, unless `reweigh` changes it on the way.

    The `smoothed` data makes the steps long. If the samples are bins, of `side` pixels, the prior
    still damps the steps as it would in pixels: else noise would gather into spots sooner.
    """
    huber: Any = counts.priors[0].function
    hessian: Any = counts.priors[0].operator
    even = np.broadcast_to(np.ravel(huber.function.weight), len(start)).astype(start.dtype)
    weights = np.tile(even[:, None, None, None], (1, 1, *start.shape[-2:]))
    # A plane is a stack of one, which does not bend along its depth.
    z, y, x = (0.0, *(h**-2 for h in hessian.spacing))[-3:]
    bounds = np.array([z * z, y * y, x * x, 2 * z * y, 2 * z * x, 2 * y * x], start.dtype)
    squares = bounds / np.power(side, [0, 4, 4, 2, 2, 4]).astype(start.dtype)
    stacked, floor = (len(start), -1, *start.shape[-2:]), counts.box.low.astype(start.dtype)

    def update(u: Array, back: Array, seen: Array) -> float:
        total, volumes = 0.0, (a.reshape(stacked) for a in (u, back, seen))
        for weight, own, *arrays in zip(even, weights, *volumes, strict=True):
            given = *arrays, squares, bounds, own, u.dtype.type(weight * huber.mu)
            total += sum(in_parallel(_sweep, len(arrays[0]), *given, work=8 * u.size))
        return total

    points = iterate(counts, update, start, smoothed)
    del start
    for step, (light, objective) in enumerate(points, 1):
        yield Iterate(partial(np.add, light, floor), partial(_measure, objective))
        if reweigh and (more := reweigh(step, light)) is not None:
            weights = more.reshape(stacked)
            weights += even[:, None, None, None]


def _measure(objective: Callable[[], float]) -> tuple[float, float]:
    return objective(), math.nan


@kernel
def _sweep(
    start: int,
    stop: int,
    u: Array,
    back: Array,
    seen: Array,
    squares: Array,
    bounds: Array,
    weight: Array,
    knee: float,
) -> float:
    planes, rows, columns = u.shape
    width, size = columns + 2, (rows + 2) * (columns + 2)
    # For three planes in turn: u, and the six fluxes with the parabola's weight, all with a rim.
    rimmed, fluxes = np.empty((3, size), u.dtype), np.zeros((3, 7, size), u.dtype)
    weights = np.zeros(size, u.dtype)
    slope, curvature = weights.copy(), weights.copy()
    total = 0.0
    for z in range(max(start - 2, -1), stop + 2):
        for r in range(rows):
            _copy(u[min(max(z, 0), planes - 1), r], rimmed[z % 3, (r + 1) * width + 1 :])
        _mirror(rimmed[z % 3], width)
        if max(start - 1, 0) <= z - 1 < planes:
            for r in range(rows):
                _copy(weight[(z - 1) % len(weight), r], weights[(r + 1) * width + 1 :])
            near, out = (
                (rimmed[(z - 2) % 3], rimmed[(z - 1) % 3], rimmed[z % 3]),
                fluxes[(z - 1) % 3],
            )
            for first in range(width + 1, size - width - 1, _RUN):
                count = min(_RUN, size - width - 1 - first)
                value = _fluxes(*near, first, count, width, squares, weights, knee, out)
                total += value if start <= z - 1 < stop else 0.0
            for entry in (1, 2, 6):
                _mirror(out[entry], width)
        if z - 2 >= start:
            here = z - 2
            above, below = fluxes[max(here - 1, 0) % 3], fluxes[min(here + 1, planes - 1) % 3]
            for first in range(width + 1, size - width - 1, _RUN):
                run = slice(first, min(first + _RUN, size - width - 1))
                layers = above, fluxes[here % 3], below
                _gather(*layers, here > 0, first, width, bounds, slope[run], curvature[run])
            for r in range(rows):
                first = (r + 1) * width + 1
                _add(seen[here, r], slope[first:])
                descend(u[here, r], back[here, r], slope[first:], curvature[first:])
    return total


@kernel
def _fluxes(
    above: Array,
    here: Array,
    below: Array,
    at: int,
    count: int,
    width: int,
    squares: Array,
    weights: Array,
    knee: float,
    out: Array,
) -> float:
    """Write the prior's derivative in each second difference of a run, and give its value."""
    zz, yy, xx, zy = out[0, at:], out[1, at:], out[2, at:], out[3, at:]
    zx, yx, pull, weight = out[4, at:], out[5, at:], out[6, at:], weights[at:]
    centre, right, down, after = here[at:], here[at + 1 :], here[at + width :], below[at:]
    # Short loops, each on a few arrays, which the compiler can tell apart and so vectorise.
    _second(above[at:], centre, after, zz, count)
    _second(here[at - width :], centre, down, yy, count)
    _second(here[at - 1 :], centre, right, xx, count)
    _mixed(centre, down, after, after[width:], zy, count)
    _mixed(centre, right, after, after[1:], zx, count)
    _mixed(centre, right, down, down[1:], yx, count)
    szz, syy, sxx, szy, szx, syx = squares
    half, total = here.dtype.type(0.5), here.dtype.type(0)
    for i in range(count):
        square = szz * zz[i] * zz[i] + syy * yy[i] * yy[i] + sxx * xx[i] * xx[i]
        square += szy * zy[i] * zy[i] + szx * zx[i] * zx[i] + syx * yx[i] * yx[i]
        length = np.sqrt(square)
        reach = length if length > knee else knee
        pull[i] = weight[i] / reach
        total += half * (pull[i] * square + weight[i] * (reach - knee))
    for entry in range(6):
        flux, factor = out[entry, at:], squares[entry]
        for i in range(count):
            flux[i] *= factor * pull[i]
    return total


@kernel
def _gather(
    above: Array,
    here: Array,
    below: Array,
    has_above: bool,
    at: int,
    width: int,
    squares: Array,
    slope: Array,
    curvature: Array,
) -> None:
    """The prior's gradient along a run, and the curvature of a parabola above it."""
    count, up, left, down = slope.size, at - width, at - 1, at + width
    _second(above[0, at:], here[0, at:], below[0, at:], slope, count)
    _second(here[1, up:], here[1, at:], here[1, down:], curvature, count)
    _add(curvature, slope)
    _second(here[2, left:], here[2, at:], here[2, at + 1 :], curvature, count)
    _add(curvature, slope)
    _mixed(here[5, at:], here[5, left:], here[5, up:], here[5, up - 1 :], curvature, count)
    _add(curvature, slope)
    for fluxes, sign in ((here, slope.dtype.type(1)), (above, -slope.dtype.type(has_above))):
        a, b, c, d = fluxes[3, at:], fluxes[3, up:], fluxes[4, at:], fluxes[4, left:]
        for i in range(count):
            slope[i] += sign * ((a[i] - b[i]) + (c[i] - d[i]))
    # Each difference that holds the sample gives its weight · |coefficient| · Σ|coefficients|.
    four = slope.dtype.type(4)
    zz, yy, xx = four * squares[0], four * squares[1], four * squares[2]
    zy, zx, yx = four * squares[3], four * squares[4], four * squares[5]
    own, northern, western = zz + zz + yy + yy + xx + xx + zy + zx + yx, yy + zy + yx, xx + zx + yx
    pull, prior = here[6], above[6]
    a, b, c, d = pull[at:], pull[up:], pull[left:], pull[up - 1 :]
    for i in range(count):
        curvature[i] = own * a[i] + northern * b[i] + western * c[i] + yx * d[i]
    a, b, c = pull[down:], pull[at + 1 :], below[6, at:]
    for i in range(count):
        curvature[i] += yy * a[i] + xx * b[i] + zz * c[i]
    a, b, c = prior[at:], prior[up:], prior[left:]
    for i in range(count):
        curvature[i] += (zz + zy + zx) * a[i] + zy * b[i] + zx * c[i]


@kernel
def _second(a: Array, b: Array, c: Array, out: Array, count: int) -> None:
    for i in range(count):
        out[i] = (a[i] - b[i]) + (c[i] - b[i])


@kernel
def _mixed(a: Array, b: Array, c: Array, d: Array, out: Array, count: int) -> None:
    for i in range(count):
        out[i] = (a[i] - b[i]) + (d[i] - c[i])


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@kernel
def _add(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] += source[i]


@kernel
def _mirror(plane: Array, width: int) -> None:
    for first in range(0, plane.size, width):
        plane[first], plane[first + width - 1] = plane[first + 1], plane[first + width - 2]
    _copy(plane[width : 2 * width], plane)
    _copy(plane[-2 * width : -width], plane[-width:])
