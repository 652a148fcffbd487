"""ADMM for data(blur(u)) + weight·TV(u), with its linear step solved by a transform.

The splits are z = ∇u, v = blur(u) and, if there are bounds, b = u. Least squares needs no v when
the transform covers the frame exactly. With unknown borders the transform's periodic grid is
larger than the scene: the samples of v and z outside it are left free (Almeida and Figueiredo
2013), so the optimum is exactly that of the problem as posed.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft

from napari_proximal._core.types import Array
from napari_proximal.functions._absolute_distance import AbsoluteDistance
from napari_proximal.functions._poisson import KullbackLeibler
from napari_proximal.operators._blur import Blur, over_space
from napari_proximal.operators._gradient import laplacian_symbol
from napari_proximal.operators._vectors import combine, dot
from napari_proximal.solvers._driver import Iterate, Steps
from napari_proximal.solvers._fused._split import RELAXATION, Differences, Reflection
from napari_proximal.solvers._fused._variation import Variation, contrast_of


class _Domain:
    """The grid, the transform that diagonalises ∇*∇ on it, and the blur's response there."""

    def __init__(self, blur: Blur, spacing: tuple[float, ...], dtype: np.dtype) -> None:
        self.is_fourier = blur.boundary != "reflect"
        self.grid = blur.grid if self.is_fourier else blur.input_shape[1:]
        self.scene = tuple(map(slice, blur.input_shape))
        shape = (blur.input_shape[0], *self.grid)
        self.response: Array | None = None
        if self.is_fourier:
            frequencies = [2 * np.pi * np.arange(n) / n for n in self.grid]
            frequencies[-1] = frequencies[-1][: self.grid[-1] // 2 + 1]
            self.response = blur.fourier_response().astype(np.result_type(dtype, np.complex64))
            active = np.zeros((len(self.grid), 1, *self.grid), bool)
            for axis, marks in enumerate(active):
                ends = [n - (other == axis) for other, n in enumerate(blur.input_shape[1:])]
                marks[0][tuple(map(slice, ends))] = True
            self.differences = Differences(shape, dtype, spacing, wrap=True, active=active)
        else:
            frequencies = [np.pi * np.arange(n) / n for n in self.grid]
            self.response = blur.cosine_response().astype(dtype) if blur.is_cosine else None
            self.differences = Differences(shape, dtype, spacing)
        self.laplacian = laplacian_symbol(frequencies, spacing).astype(dtype)
        known = self.response
        self.power = (_power_bound(blur) if known is None else np.abs(known) ** 2).astype(dtype)

    def forward(self, x: Array) -> Array:
        if self.is_fourier:
            return np.asarray(fft.rfftn(x, **over_space(x)))
        return np.asarray(fft.dctn(x, norm="ortho", **over_space(x)))

    def inverse(self, spectrum: Array) -> Array:
        how = over_space(spectrum)
        if self.is_fourier:
            return np.asarray(fft.irfftn(spectrum, self.grid, **how))
        return np.asarray(fft.idctn(spectrum, norm="ortho", **how))

    def embed(self, x: Array) -> Array:
        margins = [(0, 0), *((0, m - n) for m, n in zip(self.grid, x.shape[1:], strict=True))]
        return np.pad(x, margins, "edge")


def _power_bound(blur: Blur) -> Array:
    """DCT eigenvalues of a matrix that is at least A*A, for a reflected blur without symmetry.

    A keeps one quadrant of a periodic blur of the mirrored image; this counts every quadrant.
    """
    space = blur.input_shape[1:]
    doubled = Blur(blur.psf, (1, *(2 * n for n in space)), "periodic")
    power = np.abs(doubled.fourier_response()[..., : space[-1]]) ** 2
    corners = product(*[(np.arange(n), -np.arange(n)) for n in space[:-1]])
    return 2 * np.asarray(sum(power[np.ix_(*corner)] for corner in corners))


def _penalties(problem: Variation, gain: float) -> tuple[float, float]:
    """The shrinkage threshold of z, and the penalty of v."""
    data = problem.data
    contrast = contrast_of(data.target)
    trusted = data.finite[data.finite > 0]
    trust = float(np.median(trusted.ravel()[:: max(1, trusted.size // 999)])) if trusted.size else 1
    if type(data) is AbsoluteDistance:
        curvature = trust / (0.01 * contrast)
    elif type(data) is KullbackLeibler:
        curvature = trust / (float(data.target.mean()) or 1.0)
    else:
        curvature = trust**2
    # How strongly the prior pulls, beside the data.
    strength = problem.weight / (gain * curvature * contrast)
    threshold = 0.15 * contrast / gain
    return threshold, curvature * min(1.5 * strength**0.5, 1.0)


def deconvolution_steps(
    problem: Variation, start: Array, objective: Callable[[Array], float]
) -> Steps:
    """Minimise a problem with a positive weight and no exact samples, from `start`."""
    data, dtype = problem.data, start.dtype
    blur = problem.blur or Blur(np.ones(1), start.shape, "reflect")
    domain = _Domain(blur, problem.gradient.spacing, dtype)
    differences, response, window = domain.differences, domain.response, blur.window
    gain = float(abs(blur.psf.sum()) or np.abs(blur.psf).sum())
    threshold, rho_v = _penalties(problem, gain)
    is_direct = problem.is_least_squares and blur.boundary != "auto" and response is not None
    # Penalties are counted in units of that of z.
    rho_z = problem.weight / threshold
    pull_v = (1 if is_direct else rho_v) / rho_z
    pull_b = 2.0 if problem.is_bounded else 0.0
    inverse = 1 / np.maximum(pull_v * domain.power + domain.laplacian + pull_b, 1e-20)
    back = None if response is None else pull_v * response.conj()
    shrinkage = Reflection.of_variation(threshold)

    u = domain.embed(start)
    spectrum = domain.forward(u)
    t, y, pulled = differences.field(), differences.field(), np.empty_like(u)
    differences.update(t, y, u, shrinkage, 1, 0)
    if is_direct:
        observed = domain.forward(data.target.astype(dtype, copy=False))
        known = back * observed
    else:
        blurred = blur(u) if response is None else domain.inverse(spectrum * response)
        state_v, mirror_v = blurred.copy(), np.empty_like(blurred)
    state_b = u.copy() if pull_b else u

    def solution() -> Array:
        scene = np.ascontiguousarray(u[domain.scene])
        return np.clip(scene, problem.low, problem.high) if pull_b else scene

    def measure() -> tuple[float, float]:
        if pull_b:
            return objective(solution()), np.nan
        if is_direct and not domain.is_fourier:
            residual = spectrum * response - observed
            misfit = dot(residual, residual) / 2
        else:
            seen = domain.inverse(spectrum * response) if is_direct else blurred[window]
            misfit = data.relaxed(seen)[0]
        return misfit + problem.weight * differences.variation(u), np.nan

    while True:
        if pull_b:
            b = np.clip(state_b, problem.low, problem.high)
            combine((2 * pull_b, b), (-pull_b, state_b), out=pulled)
        else:
            pulled[...] = 0
        differences.add_adjoint(y, pulled)
        if not is_direct:
            v = state_v.copy()
            v[window] = data.prox(np.ascontiguousarray(state_v[window]), 1 / rho_v)
            combine((2, v), (-1, state_v), out=mirror_v)
            if response is None:  # The step is majorised, which makes this a proximal ADMM.
                pulled += pull_v * blur.adjoint(mirror_v - blurred)
                known = pull_v * domain.power * spectrum
            else:
                known = domain.forward(mirror_v)
                known *= back
        spectrum = domain.forward(pulled)
        spectrum += known
        spectrum *= inverse
        u = domain.inverse(spectrum)
        differences.update(t, y, u, shrinkage, RELAXATION, -0.5)
        if not is_direct:
            blurred = blur(u) if response is None else domain.inverse(spectrum * response)
            combine((1, state_v), (RELAXATION, blurred), (-RELAXATION, v), out=state_v)
        if pull_b:
            combine((1, state_b), (RELAXATION, u), (-RELAXATION, b), out=state_b)
        yield Iterate(solution, measure)
