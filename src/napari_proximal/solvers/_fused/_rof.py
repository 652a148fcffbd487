"""The accelerated dual method for ½‖u − f‖² + weight·TV(u) (Weiss 2008; Beck and Teboulle 2009).

The dual field p has |p| ≤ weight and gives u = f + div p. One iteration is

    p' = project(q + ∇(f + div q) / 8),    q = p' + momentum·(p' − p).
"""

import math

import numpy as np

from napari_proximal._core.compiled import kernel
from napari_proximal._core.types import Array
from napari_proximal.solvers._driver import Iterate, Steps
from napari_proximal.solvers._fused._bands import DEPTH, ONE, PAD, Bands, columns

F, PY, PX, QY, QX = range(5)


def rof_steps(image: Array, weight: float) -> Steps:
    """Minimise ½‖u − image‖² + weight·TV(u); the dual objective's error falls as 1/k²."""
    real = image.dtype.type
    offset = image.flat[0]  # A large constant would use up the digits that differences need.
    bands = Bands(image, fields=5)
    bands.fill(F, image, minus=offset)
    radius = real(weight)

    def solution() -> Array:
        u = np.empty_like(image)
        bands.visit(_write_primal, image, u)
        return u

    def measure() -> tuple[float, float]:
        objective, gap = np.sum(bands.visit(_objective_and_gap, radius), axis=0)
        return objective, gap

    t, count = 1.0, 1
    momentum = np.empty(DEPTH, image.dtype)
    while True:
        for k in range(count):
            t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            momentum[k] = (previous - 1) / t
        if radius * radius > 0:
            bands.sweep(_iterate, radius, real(1 / 8), momentum[:count])
        count = min((yield Iterate(solution, measure, count)) or 1, DEPTH)


@kernel
def _iterate(
    s: Array, scratch: Array, width: int, weight: float, step: float, momentum: Array
) -> None:
    rows, _, channels, _ = s.shape
    for front in range(-1, rows + len(momentum) - 1):
        for k in range(max(0, front - rows + 1), min(len(momentum), front + 2)):
            # scratch[k] holds f + div q on rows i and i + 1, from before q changed on row i.
            i = front - k
            here, below = i & 1, (i + 1) & 1
            if i + 1 < rows:
                _primal_row(s, i + 1, QY, QX, width, scratch, k, below)
            else:
                below = here
            if i < 0:
                continue
            beta = momentum[k]
            if channels == 1:
                for j in columns(width):
                    u = scratch[k, here, 0, j]
                    y = s[i, QY, 0, j] + step * (scratch[k, below, 0, j] - u)
                    x = s[i, QX, 0, j] + step * (scratch[k, here, 0, j + ONE] - u)
                    shrink = weight / np.sqrt(max(x * x + y * y, weight * weight))
                    y, x = y * shrink, x * shrink
                    s[i, QY, 0, j] = y + beta * (y - s[i, PY, 0, j])
                    s[i, QX, 0, j] = x + beta * (x - s[i, PX, 0, j])
                    s[i, PY, 0, j], s[i, PX, 0, j] = y, x
                continue
            for j in columns(width):
                scratch[DEPTH, 0, 0, j] = 0
            for c in range(channels):
                for j in columns(width):
                    u = scratch[k, here, c, j]
                    y = s[i, QY, c, j] + step * (scratch[k, below, c, j] - u)
                    x = s[i, QX, c, j] + step * (scratch[k, here, c, j + ONE] - u)
                    s[i, QY, c, j], s[i, QX, c, j] = y, x
                    scratch[DEPTH, 0, 0, j] += x * x + y * y
            for j in columns(width):
                square = max(scratch[DEPTH, 0, 0, j], weight * weight)
                scratch[DEPTH, 0, 0, j] = weight / np.sqrt(square)
            for c in range(channels):
                for j in columns(width):
                    shrink = scratch[DEPTH, 0, 0, j]
                    y, x = s[i, QY, c, j] * shrink, s[i, QX, c, j] * shrink
                    s[i, QY, c, j] = y + beta * (y - s[i, PY, c, j])
                    s[i, QX, c, j] = x + beta * (x - s[i, PX, c, j])
                    s[i, PY, c, j], s[i, PX, c, j] = y, x


@kernel
def _primal_row(
    s: Array, i: int, y: int, x: int, width: int, scratch: Array, k: int, slot: int
) -> None:
    """Put f + div of the fields (y, x) on row i in scratch[k, slot], its last pixel twice."""
    above, inside = max(i - 1, 0), s.dtype.type(i > 0)
    for c in range(s.shape[2]):
        for j in columns(width):
            vertical = s[i, y, c, j] - inside * s[above, y, c, j]
            horizontal = s[i, x, c, j] - s[i, x, c, j - ONE]
            scratch[k, slot, c, j] = s[i, F, c, j] + vertical + horizontal
        scratch[k, slot, c, PAD + width] = scratch[k, slot, c, PAD + width - 1]


@kernel
def _objective_and_gap(
    s: Array, scratch: Array, width: int, start: int, stop: int, top: int, weight: float
) -> tuple[float, float]:
    """The gap is Σ weight·|∇u| − ⟨∇u, p⟩, a sum of terms that are never negative."""
    objective = gap = 0.0
    _primal_row(s, start, PY, PX, width, scratch, 0, start & 1)
    for i in range(start, stop):
        here = below = i & 1
        if i + 1 < len(s):
            below = 1 - here
            _primal_row(s, i + 1, PY, PX, width, scratch, 0, below)
        for j in columns(width):
            scratch[1, 0, 0, j] = scratch[1, 1, 0, j] = 0
        misfit = variation = excess = s.dtype.type(0)
        for c in range(s.shape[2]):
            for j in columns(width):
                u = scratch[0, here, c, j]
                y, x = scratch[0, below, c, j] - u, scratch[0, here, c, j + ONE] - u
                scratch[1, 0, 0, j] += x * x + y * y
                scratch[1, 1, 0, j] += x * s[i, PX, c, j] + y * s[i, PY, c, j]
                misfit += (u - s[i, F, c, j]) * (u - s[i, F, c, j])
        for j in columns(width):
            length = weight * np.sqrt(scratch[1, 0, 0, j])
            variation += length
            excess += length - scratch[1, 1, 0, j]
        objective += misfit / 2 + variation
        gap += excess
    return objective, gap


@kernel
def _write_primal(
    s: Array, scratch: Array, width: int, start: int, stop: int, top: int, f: Array, u: Array
) -> None:
    for i in range(start, stop):
        _primal_row(s, i, PY, PX, width, scratch, 0, 0)
        for c in range(s.shape[2]):
            for j in range(width):
                change = scratch[0, 0, c, PAD + j] - s[i, F, c, PAD + j]
                u[c, top + i, j] = f[c, top + i, j] + change
