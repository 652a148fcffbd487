"""The relaxed primal-dual method (Chambolle and Pock 2011; Condat 2013) for data(u) + weight·TV(u).

    u' = prox(u + τ div p),    p' = project(p + σ∇(2u' − u)),    (u, p) += ρ·(u' − u, p' − p).

The data term acts on each pixel alone, with a weight λ in [0, ∞].
"""

import numpy as np

from napari_proximal._core import Array, inner, kernel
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
from napari_proximal.solvers._fused._variation import POINTWISE, Variation, contrast_of

_SQUARED, _ABSOLUTE, _POISSON = range(3)
_RELAXATION = 1.9
# Stands for an infinite weight: its square still fits in float32.
_EXACT = 1e15


def primal_dual_steps(problem: Variation, start: Array) -> Steps:
    """Minimise a stencil problem. Each measure comes with its duality gap."""
    real, data = start.dtype.type, problem.data
    image = np.ascontiguousarray(data.target, real)
    # Clipping to the range of the data lowers both terms, so the optimum lies within it.
    # Imposing that range keeps the dual objective finite.
    extremes = np.clip([image.min(), image.max()], problem.low, problem.high)
    low, high, weight = real(extremes[0]), real(extremes[1]), real(max(problem.weight, 1e-15))
    bands = Bands(image, fields=7)
    bands.fill(0, np.clip(start, low, high))
    trust = 1 if data.weights is None else np.minimum(data.weights, _EXACT)
    bands.fill(6, np.broadcast_to(trust, image.shape))
    model = POINTWISE.index(type(data)), low, high, weight
    # The two steps are in the ratio of how far u and p have to travel.
    tau = 0.07 * (problem.contrast or contrast_of(image)) / float(weight)
    steps = real(tau), real(1 / (8 * tau))

    def measure() -> tuple[float, float]:
        objective, gap = bands.total(_objective_and_gap, *model)
        return objective, gap

    count = 1
    while True:
        bands.sweep(_iterate, count, *model, *steps)
        count = min((yield Iterate(lambda: bands.read(3), measure, count)) or 1, DEPTH)


@kernel
def _iterate(
    fields: Fields,
    lines: Fields,
    f: Array,
    top: int,
    count: int,
    kind: int,
    low: float,
    high: float,
    weight: float,
    tau: float,
    sigma: float,
) -> None:
    u, py, px, new_u, new_py, new_px, trust = fields
    ahead, work, _ = lines
    rows, channels, end = len(u), len(f), PAD + f.shape[2]
    real = f.dtype.type
    rho, one, two, half = real(_RELAXATION), real(1), real(2), real(0.5)
    for front in range(-1, rows + count - 1):
        for k in range(max(0, front - rows + 1), min(count, front + 2)):
            # Iteration k keeps 2u' − u on rows i and i + 1.
            i = row_behind(front, k)
            here = below = 2 * k + (i & 1)
            if i + 1 < rows:
                below, n, above, inside = here ^ 1, i + 1, max(i, 0), real(i >= 0)
                for c in range(channels):
                    for j in columns(f):
                        change = py[n, c, j] - inside * py[above, c, j]
                        work[0, 0, j] = u[n, c, j] + tau * (
                            change + px[n, c, j] - px[n, c, j - ONE]
                        )
                    if kind == _SQUARED:
                        for j in columns(f):
                            given, pull = f[c, top + n, j - SKIP], tau * trust[n, c, j] ** 2
                            work[0, 0, j] = given + (work[0, 0, j] - given) / (
                                one + min(pull, real(1e30))
                            )
                    elif kind == _ABSOLUTE:
                        for j in columns(f):
                            v, reach = work[0, 0, j], tau * trust[n, c, j]
                            work[0, 0, j] = min(max(v - reach, f[c, top + n, j - SKIP]), v + reach)
                    else:
                        for j in columns(f):
                            # The positive root of v² − b·v − q, in the form that does not cancel.
                            reach = tau * trust[n, c, j]
                            b, q = work[0, 0, j] - reach, reach * f[c, top + n, j - SKIP]
                            root = half * (np.sqrt(b * b + two * two * q) + abs(b))
                            work[0, 0, j] = root if b >= 0 else q / root
                    for j in columns(f):
                        old, v = u[n, c, j], min(max(work[0, 0, j], low), high)
                        new_u[n, c, j], ahead[below, c, j] = v, two * v - old
                        u[n, c, j] = old + rho * (v - old)
                    ahead[below, c, end] = ahead[below, c, end - 1]
            if i < 0:
                continue
            for j in columns(f):
                work[0, 0, j] = 0
            for c in range(channels):
                for j in columns(f):
                    y = py[i, c, j] + sigma * (ahead[below, c, j] - ahead[here, c, j])
                    x = px[i, c, j] + sigma * (ahead[here, c, j + ONE] - ahead[here, c, j])
                    new_py[i, c, j], new_px[i, c, j] = y, x
                    work[0, 0, j] += x * x + y * y
            for c in range(channels):
                for j in columns(f):
                    shrink = weight / np.sqrt(max(work[0, 0, j], weight * weight))
                    y, x = new_py[i, c, j] * shrink, new_px[i, c, j] * shrink
                    new_py[i, c, j], new_px[i, c, j] = y, x
                    py[i, c, j] += rho * (y - py[i, c, j])
                    px[i, c, j] += rho * (x - px[i, c, j])


@kernel
def _objective_and_gap(
    fields: Fields,
    lines: Fields,
    f: Array,
    top: int,
    start: int,
    stop: int,
    kind: int,
    low: float,
    high: float,
    weight: float,
) -> tuple[float, float]:
    """The gap is Σ weight·|∇u| − ⟨∇u, p⟩, plus the excess of data(u) − u·div p over its least."""
    _, _, _, u, py, px, trust = fields
    pull, squares, products = lines
    real, last = f.dtype.type, np.uint64(PAD + f.shape[2] - 1)
    half, tiny = real(0.5), real(1e-30)
    objective = gap = 0.0
    for i in range(start, stop):
        below, above, inside = min(i + 1, len(u) - 1), max(i - 1, 0), real(i > 0)
        for j in columns(f):
            squares[0, 0, j] = products[0, 0, j] = 0
        value = excess = real(0)
        for c in range(len(f)):
            for j in columns(f):
                y = u[below, c, j] - u[i, c, j]
                x = (u[i, c, j + ONE] - u[i, c, j]) * real(j < last)
                squares[0, 0, j] += x * x + y * y
                products[0, 0, j] += x * px[i, c, j] + y * py[i, c, j]
                vertical = py[i, c, j] - inside * py[above, c, j]
                pull[0, 0, j] = vertical + px[i, c, j] - px[i, c, j - ONE]
            if kind == _SQUARED:
                for j in columns(f):
                    given, d, w = f[c, top + i, j - SKIP], pull[0, 0, j], trust[i, c, j] ** 2
                    r = u[i, c, j] - given
                    best = min(max(d / max(w, tiny), low - given), high - given)
                    value += half * w * r * r
                    excess += (r - best) * (half * w * (r + best) - d)
            elif kind == _ABSOLUTE:
                for j in columns(f):
                    given, d, w = f[c, top + i, j - SKIP], pull[0, 0, j], trust[i, c, j]
                    r = u[i, c, j] - given
                    best = high if d > w else low if d < -w else min(max(given, low), high)
                    value += w * abs(r)
                    excess += w * (abs(r) - abs(best - given)) - d * (u[i, c, j] - best)
            else:
                for j in columns(f):
                    given, d, w = f[c, top + i, j - SKIP], pull[0, 0, j], trust[i, c, j]
                    best = min(max(w * given / (w - d), low), high) if d < w else high
                    here = w * _divergence(u[i, c, j], given)
                    value += real(here)
                    excess += real(here - w * _divergence(best, given) - d * (u[i, c, j] - best))
        for j in columns(f):
            length = weight * np.sqrt(squares[0, 0, j])
            value += length
            excess += length - products[0, 0, j]
        objective += value
        gap += excess
    return objective, gap


@inner
def _divergence(mean: float, count: float) -> float:
    if count <= 0:
        return mean
    ratio = max(np.float64(mean) / count, 1e-12)
    return count * (ratio - 1 - np.log(ratio))
