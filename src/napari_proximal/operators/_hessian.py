"""Second differences, of an image that is mirrored at its frame (Lefkimmiatis and others 2012)."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator
from napari_proximal.operators._gradient import Gradient


class Hessian(Operator):
    """From (channels, *space) to (entries, channels, *space), whose length is Frobenius's norm.

    The entries are the diagonal, then each mixed derivative once, times √2. `spacing` is the
    distance between samples along each spatial axis; 1 by default.
    """

    def __init__(self, shape: Shape, spacing: Sequence[float] | None = None) -> None:
        self._gradient = Gradient(shape, spacing)
        self.spacing = self._gradient.spacing
        axes = range(len(self.spacing))
        self._pairs = [(a, a) for a in axes] + list(combinations(axes, 2))
        self.input_shape, self.output_shape = tuple(shape), (len(self._pairs), *shape)
        self.norm = self._gradient.norm**2

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        out = np.empty(self.output_shape, x.dtype) if out is None else out
        slopes = self._gradient(x)
        for entry, (a, b) in zip(out, self._pairs, strict=True):
            source, target = slopes[a].swapaxes(0, b + 1), entry.swapaxes(0, b + 1)
            np.subtract(source[1:], source[:-1], out=target[1:] if a == b else target[:-1])
            target[0 if a == b else -1] = source[0] if a == b else 0
            entry *= self._factor(a, b)
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        slopes = np.zeros(self._gradient.output_shape, y.dtype)
        for entry, (a, b) in zip(y, self._pairs, strict=True):
            source = (entry * self._factor(a, b)).swapaxes(0, b + 1)
            target = slopes[a].swapaxes(0, b + 1)
            flux = source[1:] if a == b else source[:-1]
            target[1:] += flux
            target[:-1] -= flux
            if a == b:
                target[0] += source[0]
        return self._gradient.adjoint(slopes, out)

    def spectrum(self) -> tuple[str, Array]:
        """The eigenvalues of H*H, which is the Laplacian squared, in the DCT-II basis."""
        basis, laplacian = self._gradient.spectrum()
        return basis, laplacian**2

    def _factor(self, a: int, b: int) -> float:
        return (1 if a == b else math.sqrt(2)) / self.spacing[b]
