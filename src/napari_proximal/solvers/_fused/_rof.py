"""The accelerated dual method for ½‖u − f‖² + weight·TV(u) (Weiss 2008; Beck and Teboulle 2009).

The dual field p has |p| ≤ weight. One iteration is

    p' = project(q + ∇(f + div q) / 8),    q = p' + momentum·(p' − p).

The result is a running mean of f + div q with weights k², which reaches a given objective in a
third fewer iterations than f + div p does.
"""

import math

import numpy as np

from napari_proximal._core.compiled import kernel
from napari_proximal._core.types import Array
from napari_proximal.solvers._driver import Iterate, Steps
from napari_proximal.solvers._fused._bands import (
    DEPTH,
    ONE,
    PAD,
    SKIP,
    Bands,
    Fields,
    columns,
    row_behind,
)


def rof_steps(image: Array, weight: float) -> Steps:
    """Minimise ½‖u − image‖² + weight·TV(u), with an error that falls as 1/k²."""
    bands = Bands(image, fields=5)
    radius = image.dtype.type(weight)

    def solution() -> Array:
        u = bands.read(0)
        u += image
        return u

    def measure() -> tuple[float, float]:
        objective, gap = bands.total(_objective_and_gap, radius)
        return objective, gap

    t, done, count = 1.0, 0, 1
    momentum, share = np.empty((2, DEPTH), image.dtype)
    while True:
        for k in range(count):
            t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            momentum[k], share[k] = (previous - 1) / t, 3 / (done + k + 3)
        if radius * radius > np.finfo(image.dtype).tiny:
            bands.sweep(_iterate, radius, momentum[:count], share[:count])
        done += count
        count = min((yield Iterate(solution, measure, count)) or 1, DEPTH)


@kernel
def _iterate(
    fields: Fields, lines: Fields, f: Array, top: int, weight: float, momentum: Array, share: Array
) -> None:
    # `mean` is the result less f, and u is kept less one pixel of f: a large constant in the
    # image would use up the digits that differences need.
    mean, py, px, qy, qx = fields
    u, norms, _ = lines
    rows, channels, end = len(mean), len(f), PAD + f.shape[2]
    step, offset = f.dtype.type(1 / 8), f[0, 0, 0]
    for front in range(-1, rows + len(momentum) - 1):
        for k in range(max(0, front - rows + 1), min(len(momentum), front + 2)):
            # Iteration k keeps f + div q on rows i and i + 1, from before q changed on row i.
            i, beta, theta = row_behind(front, k), momentum[k], share[k]
            here = below = 2 * k + (i & 1)
            if i + 1 < rows:
                below, above, inside = here ^ 1, max(i, 0), f.dtype.type(i >= 0)
                for c in range(channels):
                    for j in columns(f):
                        change = qy[i + 1, c, j] - inside * qy[above, c, j]
                        change += qx[i + 1, c, j] - qx[i + 1, c, j - ONE]
                        u[below, c, j] = (f[c, top + i + 1, j - SKIP] - offset) + change
                        mean[i + 1, c, j] += theta * (change - mean[i + 1, c, j])
                    u[below, c, end] = u[below, c, end - 1]
            if i < 0:
                continue
            if channels == 1:
                for j in columns(f):
                    y = qy[i, 0, j] + step * (u[below, 0, j] - u[here, 0, j])
                    x = qx[i, 0, j] + step * (u[here, 0, j + ONE] - u[here, 0, j])
                    shrink = weight / np.sqrt(max(x * x + y * y, weight * weight))
                    y, x = y * shrink, x * shrink
                    qy[i, 0, j] = y + beta * (y - py[i, 0, j])
                    qx[i, 0, j] = x + beta * (x - px[i, 0, j])
                    py[i, 0, j], px[i, 0, j] = y, x
                continue
            for j in columns(f):
                norms[0, 0, j] = 0
            for c in range(channels):
                for j in columns(f):
                    y = qy[i, c, j] + step * (u[below, c, j] - u[here, c, j])
                    x = qx[i, c, j] + step * (u[here, c, j + ONE] - u[here, c, j])
                    qy[i, c, j], qx[i, c, j] = y, x
                    norms[0, 0, j] += x * x + y * y
            for j in columns(f):
                norms[0, 0, j] = weight / np.sqrt(max(norms[0, 0, j], weight * weight))
            for c in range(channels):
                for j in columns(f):
                    y, x = qy[i, c, j] * norms[0, 0, j], qx[i, c, j] * norms[0, 0, j]
                    qy[i, c, j] = y + beta * (y - py[i, c, j])
                    qx[i, c, j] = x + beta * (x - px[i, c, j])
                    py[i, c, j], px[i, c, j] = y, x


@kernel
def _objective_and_gap(
    fields: Fields, lines: Fields, f: Array, top: int, start: int, stop: int, weight: float
) -> tuple[float, float]:
    """The gap is Σ weight·|∇u| − ⟨∇u, p⟩ + ½(u − f − div p)², in which no term is negative."""
    mean, py, px, _, _ = fields
    u, squares, products = lines
    end, offset = PAD + f.shape[2], f[0, 0, 0]
    objective = gap = 0.0
    for i in range(start, stop):
        below, above, inside = min(i + 1, len(mean) - 1), max(i - 1, 0), f.dtype.type(i > 0)
        for j in columns(f):
            squares[0, 0, j] = products[0, 0, j] = 0
        misfit = mismatch = variation = excess = f.dtype.type(0)
        for c in range(len(f)):
            for j in columns(f):
                u[0, c, j] = (f[c, top + i, j - SKIP] - offset) + mean[i, c, j]
                divergence = py[i, c, j] - inside * py[above, c, j]
                divergence += px[i, c, j] - px[i, c, j - ONE]
                misfit += mean[i, c, j] * mean[i, c, j]
                mismatch += (mean[i, c, j] - divergence) * (mean[i, c, j] - divergence)
            u[0, c, end] = u[0, c, end - 1]
            for j in columns(f):
                y = (f[c, top + below, j - SKIP] - offset) + mean[below, c, j] - u[0, c, j]
                x = u[0, c, j + ONE] - u[0, c, j]
                squares[0, 0, j] += x * x + y * y
                products[0, 0, j] += x * px[i, c, j] + y * py[i, c, j]
        for j in columns(f):
            length = weight * np.sqrt(squares[0, 0, j])
            variation += length
            excess += length - products[0, 0, j]
        objective += misfit / 2 + variation
        gap += mismatch / 2 + excess
    return objective, gap
