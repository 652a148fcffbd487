"""ADMM for TV(f + ∇*g) + φ(g), the problem in the flux g of a texture.

The splits are z = ∇(f + ∇*g) and h = g. With a and b the reflections of h and z, the linear step is
g = a + ∇ψ, where the potential ψ solves (κ + L²)ψ = ∇*b − L(f + ∇*a) and L = ∇*∇: one DCT each way.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Mask
from napari_proximal.operators import Gradient, over_space
from napari_proximal.solvers._driver import Iterate, Steps
from napari_proximal.solvers._fused._differences import Differences
from napari_proximal.solvers._fused._split import Reflection, SplitField, sweep


def flux_steps(
    image: Array,
    active: Mask | None,
    penalty: Callable[[Array], float],
    reflection: Callable[[float], Reflection],
    steps: tuple[float, float],
) -> Steps:
    """Minimise TV(image + ∇*g) + penalty(g), over the differences that are `active`.

    `steps` are the usual ones of the prox of TV and of the penalty, whose `reflection` is given.
    """
    gradient = Gradient(image.shape)
    differences = Differences(image.shape, image.dtype, gradient.spacing, active=active)
    inverse = (1 / (steps[0] / steps[1] + gradient.spectrum()[1] ** 2)).astype(image.dtype)
    factors, how = sweep(), over_space(image)
    factor = next(factors)
    edges = SplitField(differences, Reflection.of_variation, factor * steps[0], image)
    flux = SplitField(differences, reflection, factor * steps[1], of_itself=True)
    u, right = np.empty_like(image), np.empty_like(image)

    def measure() -> tuple[float, float]:
        g = flux.z()
        u[...] = image
        differences.add_adjoint(g, u)
        return differences.variation(u) + penalty(g), np.nan

    for factor in factors:
        u[...] = image
        differences.add_adjoint(flux.y, u)
        differences.adjoint(edges.y, right)
        differences.add_laplacian(u, -1, right)
        spectrum = fft.dctn(right, overwrite_x=True, **how)
        spectrum *= inverse
        potential = fft.idctn(spectrum, overwrite_x=True, **how)
        differences.add_laplacian(potential, 1, u)
        flux.advance(potential, factor * steps[1])
        edges.advance(u, factor * steps[0])
        yield Iterate(flux.z, measure)
