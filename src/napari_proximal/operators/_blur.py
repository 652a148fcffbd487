"""Convolution with a point spread function, under three boundary models."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape, thread_count, unknown_choice
from napari_proximal.operators._base import Operator, deliver

_BOUNDARIES = ("auto", "reflect", "periodic")
# Below this many samples, starting threads costs more than they save.
_THREADED_SIZE = 100_000
_SLAB = 400_000


def over_space(x: Array) -> dict[str, Any]:
    """The arguments that make scipy.fft transform each channel of `x`, on all cores."""
    workers = thread_count() if x.size >= _THREADED_SIZE else 1
    return {"axes": tuple(range(1, x.ndim)), "workers": workers}


class Blur(Operator):
    """Convolution with `psf`, centred as in `scipy.ndimage.convolve`. The PSF is used as given.

    `shape` is that of the blurred image, (channels, *space). With `boundary="auto"` the input is
    larger: it includes all that the PSF reaches past the frame.

    A PSF with a first axis of channels blurs each in its own way, and the responses then have that
    axis too. `kernels` is the PSF as given, and `psf` its mean over the channels.
    """

    is_convolution = True

    def __init__(self, psf: Array, shape: Shape, boundary: str = "auto") -> None:
        if boundary not in _BOUNDARIES:
            raise ValueError(unknown_choice("boundary", boundary, _BOUNDARIES))
        space = tuple(shape[1:])
        self.psf = self.kernels = np.array(psf, np.float64, ndmin=len(space))
        if self.kernels.ndim == len(shape) and len(self.kernels) == shape[0] > 1:
            self.psf = self.kernels.mean(axis=0)
        if self.psf.ndim != len(space):
            raise ValueError(f"The PSF has {self.psf.ndim} axes, but the image has {len(space)}.")
        self.boundary = boundary
        self.output_shape = tuple(shape)
        self._set_margins([(0, 0), *((k - 1 - k // 2, k // 2) for k in self.psf.shape)])
        # The periodic grid on which the convolution is computed.
        fast = tuple(fft.next_fast_len(n, real=True) for n in self._extended[1:])
        self.grid = space if boundary == "periodic" else fast
        self.is_cosine = boundary == "reflect" and _is_symmetric(self.kernels, len(space))
        self._responses: dict[tuple[np.dtype[Any], str], Array] = {}

    def _set_margins(self, margins: list[tuple[int, int]]) -> None:
        sides = list(zip(self.output_shape, margins, strict=True))
        self._margins = margins
        self._extended = tuple(n + sum(m) for n, m in sides)
        self._frame = tuple(slice(m[0], m[0] + n) for n, m in sides)
        self._whole = tuple(map(slice, self._extended))
        self.input_shape = self._extended if self.boundary == "auto" else self.output_shape

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        gain = float(np.abs(self.kernels).reshape(-1, self.psf.size).sum(axis=1).max())
        if self.boundary != "reflect" or self.is_cosine:
            if self.kernels.min() >= 0:
                return gain
            return float(np.abs(self._response(np.dtype(np.float64), "forward")).max())
        # Schur's test. Reflection counts a pixel near the frame more than once.
        shape = (self.kernels.size // self.psf.size, *self.output_shape[1:])
        magnitude = Blur(np.abs(self.kernels), shape, "reflect")
        column_sums = magnitude.adjoint(np.ones(magnitude.output_shape))
        return math.sqrt(gain * column_sums.max())

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        if self.is_cosine or self.boundary == "periodic":
            return deliver(self._filter(x), out)
        x = np.pad(x, self._margins, "symmetric") if self.boundary == "reflect" else x
        return deliver(self._convolve(x, self._whole, self._frame, "forward"), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        if self.is_cosine or self.boundary == "periodic":
            return deliver(self._filter(y, "adjoint"), out)
        x = self._convolve(y, self._frame, self._whole, "adjoint")
        return deliver(
            np.ascontiguousarray(self._fold(x) if self.boundary == "reflect" else x), out
        )

    def halved(self, shape: Shape) -> "Blur":
        """Restriction · blur · prolongation, on the coarser grid of this `shape`."""
        psf = self.psf
        for axis, size in enumerate(self.psf.shape):
            centre, lines = size // 2, np.moveaxis(psf, axis, 0)
            reach = (centre + 1) // 2 * 2 + 1
            padded = np.zeros((2 * reach + 1, *lines.shape[1:]))
            padded[reach - centre :][:size] = lines
            psf = np.moveaxis(padded[1::2] + (padded[:-1:2] + padded[2::2]) / 2, 0, axis)
        return Blur(psf, shape, "periodic" if self.boundary == "periodic" else "reflect")

    def gram(self, x: Array) -> Array:
        """A*Ax, in one pair of transforms where the boundary allows it."""
        if self.is_cosine or self.boundary == "periodic":
            return self._filter(x, "gram")
        return self.adjoint(self(x))

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the blurred image lies in the input."""
        return self._frame if self.boundary == "auto" else tuple(map(slice, self.output_shape))

    def extend(self, observed: Array) -> Array:
        """An input that continues `observed` past the frame, to start from."""
        return np.pad(observed, self._margins, "edge") if self.boundary == "auto" else observed

    def crop(self, x: Array) -> Array:
        """The part of an input that lies within the frame."""
        return x[self.window]

    def spectrum(self) -> tuple[str, Array] | None:
        """The basis in which A*A is diagonal, "dct" or "fft", and its eigenvalues; else None.

        They have the spatial shape of the image, in the order of `dctn` or of `fftn`.
        """
        if self.is_cosine:
            return "dct", self.cosine_response() ** 2
        if self.boundary == "periodic":
            return "fft", np.abs(fft.fftn(wrapped(self.kernels, self.grid), self.grid)) ** 2
        return None

    def fourier_response(self) -> Array:
        """The transfer function on `grid`, in the order of `rfftn`."""
        return np.asarray(fft.rfftn(wrapped(self.kernels, self.grid), self.grid))

    def cosine_response(self) -> Array:
        """The eigenvalues of a symmetric blur in the DCT-II basis. Do not write to them."""
        return self._cosine_response

    @cached_property
    def _cosine_response(self) -> Array:
        response = self.kernels
        for n, k in zip(self.output_shape[1:], self.psf.shape, strict=True):
            cosines = np.cos(np.outer(np.arange(k) - k // 2, np.pi * np.arange(n) / n))
            response = np.einsum(
                "...k,kn->...n", np.moveaxis(response, -self.psf.ndim, -1), cosines
            )
        return response

    def _response(self, dtype: np.dtype[Any], kind: str) -> Array:
        """The transfer function of A ("forward"), A* ("adjoint") or A*A ("gram")."""
        if (dtype, kind) not in self._responses:
            response = self.cosine_response() if self.is_cosine else self.fourier_response()
            if kind != "forward":
                response = response.conj() if kind == "adjoint" else np.abs(response) ** 2
            precision = np.result_type(dtype, np.complex64) if np.iscomplexobj(response) else dtype
            self._responses[dtype, kind] = response.astype(precision)
        return self._responses[dtype, kind]

    def _filter(self, x: Array, kind: str = "forward") -> Array:
        response, how = self._response(x.dtype, kind), over_space(x)
        if self.is_cosine:
            spectrum = fft.dctn(x, **how)
            spectrum *= response
            return np.asarray(fft.idctn(spectrum, overwrite_x=True, **how))
        spectrum = fft.rfftn(x, self.grid, **how)
        spectrum *= response
        return np.asarray(fft.irfftn(spectrum, self.grid, overwrite_x=True, **how))

    def _convolve(
        self, x: Array, source: tuple[slice, ...], target: tuple[slice, ...], kind: str
    ) -> Array:
        """Filter `x`, which lies at `source` on the grid, and give the part at `target`.

        Lines that are still empty, or no longer wanted, are not transformed. Under a deep PSF they
        are most of the grid.
        """
        response, length = self._response(x.dtype, "forward"), self.grid[-1]
        how = {"overwrite_x": True, "workers": over_space(x)["workers"]}
        spectrum = np.zeros((len(x), *self.grid[:-1], length // 2 + 1), response.dtype)
        last = x.ndim - 1
        if before := source[last].start:
            x = np.pad(x, [(0, 0)] * last + [(before, 0)])
        lines = spectrum[source[:last]]
        for slab in _slabs(x.shape):
            lines[slab] = fft.rfft(x[slab], length, workers=how["workers"])
        for axis in range(last - 1, 0, -1):
            _in_place(fft.fft, spectrum[source[:axis]], axis, how)
        if kind == "forward":
            spectrum *= response
        else:  # The conjugate response is not kept: it is as large as the image.
            for slab in _slabs(spectrum.shape):
                spectrum[slab] *= np.broadcast_to(response, spectrum.shape)[slab].conj()
        for axis in range(1, last):
            _in_place(fft.ifft, spectrum[target[:axis]], axis, how)
        lines, wanted = spectrum[target[:last]], target[last]
        result = np.empty((*lines.shape[:-1], wanted.stop - (wanted.start or 0)), x.dtype)
        for slab in _slabs(result.shape):
            result[slab] = fft.irfft(lines[slab], length, **how)[..., wanted]
        return result

    def _fold(self, x: Array) -> Array:
        """The adjoint of symmetric padding: add each margin back onto its mirror image."""
        for axis, (n, margins) in enumerate(zip(self.output_shape, self._margins, strict=True)):
            sources = np.pad(np.arange(n), margins, "symmetric")
            lines, before = x.swapaxes(0, axis), margins[0]
            for line in (*range(before), *range(before + n, len(lines))):
                lines[before + sources[line]] += lines[line]
        return x[self._frame]


def _slabs(shape: Shape) -> list[tuple[slice, ...]]:
    """Cuts across the first spatial axis, small enough that their copies cost no memory."""
    step = max(1, _SLAB * shape[1] // math.prod(shape))
    cuts = [(slice(None), slice(first, first + step)) for first in range(0, shape[1], step)]
    return cuts if len(shape) > 2 else [()]  # type: ignore[return-value]


def _in_place(transform: Callable[..., Array], x: Array, axis: int, how: dict[str, Any]) -> None:
    result = transform(x, axis=axis, **how)
    if not np.may_share_memory(result, x):  # SciPy does overwrite, but does not promise to.
        x[...] = result


def _is_symmetric(psf: Array, axes: int) -> bool:
    """Whether mirroring one of its last axes about the centre sample leaves the PSF as it is."""
    odd = np.pad(psf, [(0, 0)] * (psf.ndim - axes) + [(0, 1 - k % 2) for k in psf.shape[-axes:]])
    rounding = 1e-14 * np.abs(psf).max()
    return all(np.abs(odd - np.flip(odd, axis)).max() <= rounding for axis in range(-axes, 0))


def wrapped(psf: Array, grid: Shape) -> Array:
    """The PSF on a periodic grid, its centre at the origin."""
    channels, size = psf.shape[: -len(grid)], psf.shape[-len(grid) :]
    wrapped = np.zeros((*channels, *grid))
    places = [(np.arange(k) - k // 2) % n for k, n in zip(size, grid, strict=True)]
    np.add.at(wrapped, np.ix_(*map(np.arange, channels), *places), psf)
    return wrapped
