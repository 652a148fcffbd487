"""The accelerated dual method for ½‖u − f‖² + weight·TV(u).

The dual field p has |p| ≤ weight. In Nesterov's averaging form, iteration k is

    p = project(p + τ·∇u),    u += θ·(f + div p − u),

with τ growing as k and θ falling as 1/k. Zhu and Chan (2008) found that the product τθ may rise to
1/2, four times what Nesterov's bound assumes, which takes a third fewer iterations than FISTA.
"""

from collections.abc import Generator

import numpy as np

from napari_proximal._core import Array, exact_inner, kernel
from napari_proximal.solvers._driver import Iterate
from napari_proximal.solvers._fused._bands import (
    DEPTH,
    ONE,
    PAD,
    Bands,
    Fields,
    columns,
    row_behind,
)


def rof_steps(image: Array, weight: float) -> Generator[Iterate, int, None]:
    """Minimise ½‖u − image‖² + weight·TV(u), with an error that falls as 1/k²."""
    bands = Bands(image, fields=4)
    bands.fill(0, image)
    radius = image.dtype.type(weight)

    def solution() -> Array:
        u = bands.read(1)
        u += image
        return u

    def measure() -> tuple[float, float]:
        objective, gap = bands.total(_objective_and_gap, radius)
        return objective, gap

    done, count = 0, 1
    while True:
        k = np.arange(done, done + count, dtype=image.dtype)
        if radius * radius > np.finfo(image.dtype).tiny:
            bands.sweep(_iterate, radius, (k + 2) / 12, 6 / (k + 6))
        done += count
        count = min((yield Iterate(solution, measure, count)) or 1, DEPTH)


@kernel
def _iterate(
    fields: Fields, lines: Fields, image: Array, _: int, weight: float, taus: Array, thetas: Array
) -> None:
    # d is u − f. Kept apart, a large constant in the image does not use up its digits.
    f, d, py, px = fields
    norms = lines[0]
    rows, channels, end = len(d), len(image), PAD + image.shape[2]
    for front in range(rows + len(taus) - 1):
        for k in range(max(0, front - rows + 1), min(len(taus), front + 1)):
            i, tau, theta = row_behind(front, k), taus[k], thetas[k]
            below, above, inside = min(i + 1, rows - 1), max(i - 1, 0), image.dtype.type(i > 0)
            for c in range(channels):
                f[i, c, end], d[i, c, end] = f[i, c, end - 1], d[i, c, end - 1]
            if channels == 1:
                for j in columns(image):
                    y, x = _slopes(f, d, i, below, 0, j)
                    y, x = py[i, 0, j] + tau * y, px[i, 0, j] + tau * x
                    shrink = weight / np.sqrt(max(x * x + y * y, weight * weight))
                    py[i, 0, j], px[i, 0, j] = y * shrink, x * shrink
            else:
                for j in columns(image):
                    norms[0, 0, j] = 0
                for c in range(channels):
                    for j in columns(image):
                        y, x = _slopes(f, d, i, below, c, j)
                        y, x = py[i, c, j] + tau * y, px[i, c, j] + tau * x
                        py[i, c, j], px[i, c, j] = y, x
                        norms[0, 0, j] += x * x + y * y
                for j in columns(image):
                    norms[0, 0, j] = weight / np.sqrt(max(norms[0, 0, j], weight * weight))
                for c in range(channels):
                    for j in columns(image):
                        py[i, c, j] *= norms[0, 0, j]
                        px[i, c, j] *= norms[0, 0, j]
            for c in range(channels):
                for j in columns(image):
                    divergence = py[i, c, j] - inside * py[above, c, j]
                    divergence += px[i, c, j] - px[i, c, j - ONE]
                    d[i, c, j] += theta * (divergence - d[i, c, j])


@exact_inner
def _slopes(f: Array, d: Array, i: int, below: int, c: int, j: int) -> tuple[float, float]:
    """∇(f + d), down and across."""
    down = (f[below, c, j] - f[i, c, j]) + (d[below, c, j] - d[i, c, j])
    return down, (f[i, c, j + ONE] - f[i, c, j]) + (d[i, c, j + ONE] - d[i, c, j])


@kernel
def _objective_and_gap(
    fields: Fields, lines: Fields, image: Array, _: int, start: int, stop: int, weight: float
) -> tuple[float, float]:
    """The gap is Σ weight·|∇u| − ⟨∇u, p⟩ + ½(u − f − div p)², in which no term is negative."""
    f, d, py, px = fields
    squares, products = lines[0], lines[1]
    end, objective, gap = PAD + image.shape[2], 0.0, 0.0
    for i in range(start, stop):
        below, above, inside = min(i + 1, len(d) - 1), max(i - 1, 0), image.dtype.type(i > 0)
        for j in columns(image):
            squares[0, 0, j] = products[0, 0, j] = 0
        misfit = mismatch = variation = excess = image.dtype.type(0)
        for c in range(len(image)):
            f[i, c, end], d[i, c, end] = f[i, c, end - 1], d[i, c, end - 1]
            for j in columns(image):
                divergence = py[i, c, j] - inside * py[above, c, j]
                divergence += px[i, c, j] - px[i, c, j - ONE]
                misfit += d[i, c, j] * d[i, c, j]
                mismatch += (d[i, c, j] - divergence) * (d[i, c, j] - divergence)
            for j in columns(image):
                y, x = _slopes(f, d, i, below, c, j)
                squares[0, 0, j] += x * x + y * y
                products[0, 0, j] += x * px[i, c, j] + y * py[i, c, j]
        for j in columns(image):
            length = weight * np.sqrt(squares[0, 0, j])
            variation += length
            excess += length - products[0, 0, j]
        objective += misfit / 2 + variation
        gap += mismatch / 2 + excess
    return objective, gap
