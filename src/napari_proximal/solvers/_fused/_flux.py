"""ADMM for TV(f + ∇*g) + φ(g), the problem in the flux g of a texture.

The splits are z = ∇(f + ∇*g) and h = g. With a and b the reflections of h and z, the linear step is
g = a + ∇ψ, where the potential ψ solves (κ + L²)ψ = ∇*b − L(f + ∇*a) and L = ∇*∇: one DCT each way.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_proximal._core.types import Array, Mask
from napari_proximal.operators._blur import over_space
from napari_proximal.operators._gradient import Gradient
from napari_proximal.operators._vectors import combine
from napari_proximal.solvers._driver import Iterate, Steps
from napari_proximal.solvers._fused._split import RELAXATION, Differences, Reflection


def flux_steps(
    image: Array,
    active: Mask | None,
    penalty: Callable[[Array], float],
    reflection: Reflection,
    steps: tuple[float, float],
) -> Steps:
    """Minimise TV(image + ∇*g) + penalty(g), over the differences that are `active`.

    `steps` are those of the prox of TV and of the penalty; `reflection` is made from the latter.
    """
    gradient = Gradient(image.shape)
    differences = Differences(image.shape, image.dtype, gradient.spacing, active=active)
    inverse = (1 / (steps[0] / steps[1] + gradient.spectrum()[1] ** 2)).astype(image.dtype)
    shrinkage, how = Reflection.of_variation(steps[0]), over_space(image)
    t, b, s, a = (differences.field() for _ in range(4))
    u, right = np.empty_like(image), np.empty_like(image)
    differences.update(t, b, image, shrinkage, 1, 0)

    def solution() -> Array:
        return combine((0.5, s), (0.5, a))

    def measure() -> tuple[float, float]:
        flux = solution()
        u[...] = image
        differences.add_adjoint(flux, u)
        return differences.variation(u) + penalty(flux), np.nan

    while True:
        u[...], right[...] = image, 0
        differences.add_adjoint(a, u)
        differences.add_adjoint(b, right)
        differences.add_laplacian(u, -1, right)
        spectrum = fft.dctn(right, overwrite_x=True, **how)
        spectrum *= inverse
        potential = fft.idctn(spectrum, overwrite_x=True, **how)
        differences.add_laplacian(potential, 1, u)
        differences.update(s, a, potential, reflection, RELAXATION, 0.5)
        differences.update(t, b, u, shrinkage, RELAXATION, -0.5)
        yield Iterate(solution, measure)
