"""ADMM for TV(f + ∇*g) + φ(g), the problem in the flux g of a texture.

The splits are z = ∇(f + ∇*g) and h = g. With a and b the reflections of h and z, the linear step is
g = a + ∇ψ, where the potential ψ solves (κ + L²)ψ = ∇*b − L(f + ∇*a) and L = ∇*∇.

All else ties a pixel only to its neighbours. So a band of the first axis, small enough to stay in
the cache, is treated as a whole image, with a halo for what is wrong at its ends. The bands meet
only to solve for ψ.
"""

import math
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_proximal._core import Array, Mask, aligned, kernel, run_together, split
from napari_proximal.solvers._driver import Iterate
from napari_proximal.solvers._fused._bands import ONE
from napari_proximal.solvers._fused._differences import Differences
from napari_proximal.solvers._fused._potential import Potential
from napari_proximal.solvers._fused._split import RELAXATION

_HALO = 2
_BAND = 2**17  # Samples.
# Stands for infinity: its square still fits in float32.
_LARGEST = 1e18


class FieldPenalty(NamedTuple):
    """Σ |w·g|ᵖ / (p·weight) for a `power` p of 1 or 2; for infinity, the bound |w·g| ≤ weight.

    `w` is a number, or has a value for each pixel. Only the components of g that are `active`
    count; the mask broadcasts to g along its channels.
    """

    power: float
    weight: float
    w: float | Array = 1.0
    active: Mask | None = None


def flux_steps(
    image: Array,
    active: Mask | None,
    penalty: FieldPenalty,
    steps: tuple[float, float],
    factors: Iterator[float],
) -> Generator[Iterate, int, None]:
    """Minimise TV(image + ∇*g) + penalty(g). The solution is the geometry image + ∇*g.

    TV sees the differences that are `active`, and g is zero where the penalty's are not. `steps`
    are the usual ones of the two proxes, and each iteration multiplies them by one of `factors`.
    """
    # A κ far below the least positive eigenvalue of L² would only amplify rounding errors.
    kappa = max(steps[0] / steps[1], max(image.shape[1:]) ** -4)
    steps = steps[0], steps[0] / kappa
    potential = Potential(image.shape, image.dtype, kappa)
    differences = Differences(image.shape, image.dtype, [1] * (image.ndim - 1), active=active)
    rows = image.shape[1]
    threads = len(split(rows // (4 * _HALO), 2 * image.size))
    parts = threads * max(min(image.size // _BAND, rows // (16 * _HALO)) // threads, 1)
    bands = [
        _Band(slice(*ends), image, active, penalty, steps, potential)
        for ends in pairwise(rows * part // parts for part in range(parts + 1))
    ]
    geometry, factor = np.empty_like(image), next(factors)
    run_together(_Band.begin, [(band, factor) for band in bands])

    def measure() -> tuple[float, float]:
        return differences.variation(geometry) + sum(penalties), np.nan

    count = 1
    while True:
        for wanted in [None] * (count - 1) + [geometry]:
            potential.solve()
            last, factor = factor, next(factors)
            calls = [(band, last, factor / last, wanted) for band in bands]
            penalties = run_together(_Band.iterate, calls)
        count = (yield Iterate(geometry.view, measure, count)) or 1


class _Band:
    """The rows `own` of the problem. `u` is f + ∇*a on them and on their halo."""

    def __init__(
        self,
        own: slice,
        image: Array,
        active: Mask | None,
        penalty: FieldPenalty,
        steps: tuple[float, float],
        potential: Potential,
    ) -> None:
        rows = slice(max(own.start - _HALO, 0), own.stop + _HALO)
        self.rows, self.own = rows, own
        self.inner = slice(own.start - rows.start, own.stop - rows.start)
        self.image, self.steps, self.potential = image[:, rows], steps, potential
        self.u = aligned(self.image.shape, image.dtype)
        self.u[...] = self.image
        self.lines = _Lines(self.u)
        self.edges = _Split(self.lines, rows, FieldPenalty(1, 1.0, active=active), inactive=1)
        self.flux = _Split(self.lines, rows, penalty, inactive=0)

    def begin(self, factor: float) -> None:
        """Set the first linear step."""
        self._finish(self._advance_edges(1, factor, 1))

    def iterate(self, factor: float, growth: float, geometry: Array | None) -> float:
        """End the linear step, and set the next, whose steps are `growth` times as long.

        Given a `geometry`, fill in its rows and return their penalty.
        """
        psi, step = self.potential.read(self.rows), factor * self.steps[1]
        self.lines.add_laplacian(psi, 1, self.u)
        right = self._advance_edges(RELAXATION, factor, growth)
        gain, penalty = RELAXATION, 0.0
        if geometry is not None:
            self.u[...] = self.image
            penalties = self.flux.advance(psi, gain, step, (1, 1), 0, self.u)
            geometry[:, self.own] = self.u[:, self.inner]
            gain, penalty = 0, float(penalties[self.inner].sum())
        self.u[...] = self.image
        self.flux.advance(psi, gain, step, (1, (1 - RELAXATION) * growth), growth, self.u)
        self._finish(right)
        return penalty

    def _advance_edges(self, gain: float, factor: float, growth: float) -> Array:
        """Returns ∇*b."""
        right, kept = aligned(self.u.shape, self.u.dtype), (1 - RELAXATION, growth)
        self.edges.advance(self.u, gain, factor * self.steps[0], kept, growth, right)
        return right

    def _finish(self, right: Array) -> None:
        self.lines.add_laplacian(self.u, -1, right)
        self.potential.write(self.own, right[:, self.inner])


class _Lines:
    """Arrays like `u` as (channels, lines, width), and each line's neighbours along each axis."""

    def __init__(self, u: Array) -> None:
        self.grid, self.real = u.shape[1:-1], u.dtype.type
        self.shape = len(u), math.prod(self.grid), u.shape[-1]
        index = np.arange(self.shape[1], dtype=np.uint64).reshape(self.grid)
        self.before, self.after = (
            np.array(
                [
                    index.take(np.arange(size) + step, axis, mode="clip").ravel()
                    for axis, size in enumerate(self.grid)
                ]
            )
            for step in (-1, 1)
        )

    def add_laplacian(self, u: Array, gain: float, out: Array) -> None:
        """out += gain·∇*∇u."""
        u, out = u.reshape(self.shape), out.reshape(self.shape)
        _add_laplacian(u, self.before, self.after, self.real(gain), out)


class _Split:
    """One split of ADMM in its Douglas-Rachford form: t = z + d, where z is the prox of t.

    The state is t less what the next linear step adds to it. Where the penalty is not active,
    z = inactive·t.
    """

    def __init__(self, lines: _Lines, rows: slice, penalty: FieldPenalty, inactive: float) -> None:
        self.lines, self.penalty, self.inactive = lines, penalty, inactive
        power, _, w, active = penalty
        axes, (_, count, width) = len(lines.grid) + 1, lines.shape
        self.state = aligned((axes, *lines.shape), lines.real)
        self.marks = np.ones((1, 1, 1, width), np.uint8)
        if active is not None:
            self.marks = active[:, :, rows].astype(np.uint8, "C").reshape(axes, -1, count, width)
        w = w[rows] if isinstance(w, np.ndarray) else np.full(width, w)
        self.sizes = (w ** (-1 if power == math.inf else power)).astype(lines.real, "C")
        self.scratch = (
            aligned(width + 16, lines.real)[15:],
            aligned(width, lines.real),
            np.zeros(count),
        )

    def advance(
        self,
        u: Array,
        gain: float,
        step: float,
        kept: tuple[float, float],
        growth: float,
        out: Array,
    ) -> Array:
        """Take t = state + gain·∇u; then state = kept·(z, d) and out += ∇*(z − growth·d).

        Returns the penalty of z on each line.
        """
        lines, (power, weight, _, _) = self.lines, self.penalty
        size = min(weight if power == math.inf else step / weight, _LARGEST)
        numbers = gain, power, size, self.inactive, kept[1], kept[0] - kept[1], growth
        arrays = self.state, u.reshape(lines.shape), out.reshape(lines.shape), lines.after
        sizes = self.sizes.reshape(-1, lines.shape[2])
        _advance(*arrays, self.marks, sizes, *self.scratch, *map(lines.real, numbers))
        # Euler's theorem: ⟨z, d⟩ is step·power times the penalty.
        return self.scratch[2].reshape(lines.grid) / (step * power)


@kernel
def _advance(
    state: Array,
    u: Array,
    out: Array,
    after: Array,
    marks: Array,
    sizes: Array,
    line: Array,
    shares: Array,
    products: Array,
    gain: float,
    power: float,
    size: float,
    inactive: float,
    of_t: float,
    of_z: float,
    growth: float,
) -> None:
    axes, channels, count, width = state.shape
    real, columns = state.dtype.type, range(np.uint64(width))
    one, least, most = real(1), real(1 / _LARGEST), real(_LARGEST)
    for i in range(count):
        mark, n = i % marks.shape[2], i % len(sizes)
        for j in columns:
            shares[j] = 0
        for c in range(channels):
            for axis in range(axes):
                a, k, is_last = axis % len(marks), c % marks.shape[1], axis == axes - 1
                there, skip = np.uint64(i) if is_last else after[axis, i], np.uint64(is_last)
                for j in range(np.uint64(width) - skip):
                    t = state[axis, c, i, j] + gain * (u[c, there, j + skip] - u[c, i, j])
                    state[axis, c, i, j] = t
                    shares[j] += real(marks[a, k, mark, j]) * t * t
        product = real(0)
        for j in columns:
            square, radius = shares[j], min(max(size * sizes[n, j], least), most)
            share = radius / (one + radius if power == 2 else max(np.sqrt(square), radius))
            shares[j] = share if power > 2 else one - share
            product += share * (one - share) * square
        products[i] = product
        for c in range(channels):
            for axis in range(axes):
                a, k = axis % len(marks), c % marks.shape[1]
                for j in columns:
                    t, share = state[axis, c, i, j], shares[j]
                    z = t * (share if marks[a, k, mark, j] else inactive)
                    state[axis, c, i, j] = of_t * t + of_z * z
                    line[j + ONE] = z - growth * (t - z)
                if axis == axes - 1:
                    for j in columns:
                        out[c, i, j] += line[j] - line[j + ONE]
                else:
                    there = after[axis, i]
                    for j in columns:
                        out[c, i, j] -= line[j + ONE]
                    for j in columns:
                        out[c, there, j] += line[j + ONE]


@kernel
def _add_laplacian(u: Array, before: Array, after: Array, gain: float, out: Array) -> None:
    channels, count, width = u.shape
    last = np.uint64(width - 1)
    for c in range(channels):
        for i in range(count):
            for axis in range(len(after)):
                above, below = before[axis, i], after[axis, i]
                for j in range(np.uint64(width)):
                    here = u[c, i, j]
                    out[c, i, j] += gain * ((here - u[c, above, j]) + (here - u[c, below, j]))
            for j in range(ONE, last):
                here = u[c, i, j]
                out[c, i, j] += gain * ((here - u[c, i, j - ONE]) + (here - u[c, i, j + ONE]))
            if width > 1:
                out[c, i, 0] += gain * (u[c, i, 0] - u[c, i, 1])
                out[c, i, last] += gain * (u[c, i, last] - u[c, i, last - ONE])
