"""Forward differences, zero on the last row and column. The adjoint is minus the divergence."""

import math
from collections.abc import Sequence

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator


class Gradient(Operator):
    """∇, from (channels, *space) to (len(space), channels, *space).

    `spacing` is the distance between samples along each spatial axis; 1 by default.
    """

    def __init__(self, shape: Shape, spacing: Sequence[float] | None = None) -> None:
        axes = len(shape) - 1
        self.spacing = (1.0,) * axes if spacing is None else tuple(map(float, spacing))
        if len(self.spacing) != axes or not all(0 < h < math.inf for h in self.spacing):
            raise ValueError(
                f"spacing must be {axes} positive numbers, one for each axis, not {self.spacing}."
            )
        self.input_shape = tuple(shape)
        self.output_shape = (axes, *shape)
        self.norm = 2 * math.hypot(*(1 / h for h in self.spacing))

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        out = np.empty(self.output_shape, x.dtype) if out is None else out
        for axis, (component, h) in enumerate(zip(out, self.spacing, strict=True), start=1):
            source, target = x.swapaxes(0, axis), component.swapaxes(0, axis)
            np.subtract(source[1:], source[:-1], out=target[:-1])
            target[-1] = 0
            if h != 1:
                component /= h
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        out = np.empty(self.input_shape, y.dtype) if out is None else out
        out[...] = 0
        for axis, (component, h) in enumerate(zip(y, self.spacing, strict=True), start=1):
            flux, target = component.swapaxes(0, axis)[:-1], out.swapaxes(0, axis)
            flux = flux if h == 1 else flux / h
            target[:-1] -= flux
            target[1:] += flux
        return out

    def spectrum(self) -> tuple[str, Array]:
        """The eigenvalues of ∇*∇ in the orthonormal DCT-II basis, with the spatial shape."""
        frequencies = [np.pi * np.arange(n) / n for n in self.input_shape[1:]]
        return "dct", laplacian_symbol(frequencies, self.spacing)


def laplacian_symbol(frequencies: Sequence[Array], spacing: Sequence[float]) -> Array:
    """The response of ∇*∇ on the grid of the given angular frequencies."""
    responses = [(2 * np.sin(w / 2) / h) ** 2 for w, h in zip(frequencies, spacing, strict=True)]
    return np.asarray(sum(np.ix_(*responses)))
