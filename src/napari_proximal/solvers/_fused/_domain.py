"""The grid and the transform in which ADMM solves its linear step."""

from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array
from napari_proximal.operators import Blur, laplacian_symbol, over_space
from napari_proximal.solvers._fused._differences import Differences


class Domain:
    """The grid, the transform that diagonalises ∇*∇ on it, and the blur's response there."""

    def __init__(self, blur: Blur, spacing: tuple[float, ...], dtype: np.dtype[Any]) -> None:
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
        """The transform of x, which may be overwritten: fresh memory would double the time."""
        if self.is_fourier:
            return np.asarray(fft.rfftn(x, **over_space(x)))
        return np.asarray(fft.dctn(x, norm="ortho", overwrite_x=True, **over_space(x)))

    def inverse(self, spectrum: Array) -> Array:
        """The image whose transform is `spectrum`, which may be overwritten."""
        how = over_space(spectrum) | {"overwrite_x": True}
        if self.is_fourier:
            return np.asarray(fft.irfftn(spectrum, self.grid, **how))
        return np.asarray(fft.idctn(spectrum, norm="ortho", **how))

    def embed(self, x: Array) -> Array:
        """A copy of the scene, continued over the whole grid."""
        margins = [(0, 0), *((0, m - n) for m, n in zip(self.grid, x.shape[1:], strict=True))]
        return np.pad(x, margins, "edge")


def _power_bound(blur: Blur) -> Array:
    """DCT eigenvalues of a matrix that is at least A*A, for a reflected blur without symmetry.

    A keeps one quadrant of a periodic blur of the mirrored image; this counts every quadrant.
    """
    space = blur.input_shape[1:]
    doubled = Blur(blur.kernels, (blur.input_shape[0], *(2 * n for n in space)), "periodic")
    power = np.abs(doubled.fourier_response()[..., : space[-1]]) ** 2
    for axis, n in enumerate(space[:-1], start=-len(space)):
        power = power.take(np.arange(n), axis) + power.take(-np.arange(n), axis)
    return 2 * np.asarray(power)
