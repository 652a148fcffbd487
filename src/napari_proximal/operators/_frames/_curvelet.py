"""Mirror-extended curvelets by wrapping (Candès et al., 2006; Demanet and Ying, 2007).

The cosine transform is the spectrum of the image reflected in its edges. Smooth windows cut it
into wedges, each about as wide as the root of its length. A wedge is wrapped into a small rectangle
and taken back to space. The squares of the windows add up to one, so the frame is Parseval at any
size, and nothing wraps around.

The reflected image is even, so the wedges of one quadrant are enough: the upper half of a subband
is one orientation, and its lower half is the mirrored orientation, upside down.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape, in_parallel, kernel, thread_count
from napari_proximal.operators._frames._frame import Frame, Subband
from napari_proximal.operators._frames._wedges import Wedge, cut_spectrum


def curvelets(shape: Shape, levels: int = 3) -> Frame:
    """Parseval. The coarsest details have 8 orientations, and every other level twice as many."""
    return Curvelets(shape, max(1, min(levels, (max(shape[1:]) - 1).bit_length() - 1)))


class Curvelets(Frame):
    def __init__(self, shape: Shape, levels: int) -> None:
        self._low, self._wedges = cut_spectrum(shape[1], shape[2], levels)
        layout = [((shape[0], *self._low.shape), levels, True, math.sqrt(np.mean(self._low**2)))]
        for wedge in self._wedges:
            rows, columns = wedge.rectangle
            size = (2, rows, columns // 2 + 1)
            gain = math.sqrt(np.vdot(wedge.weights, wedge.weights) / math.prod(size))
            layout.append(((shape[0], *size), wedge.level, False, gain))
        super().__init__(shape, layout)

    def _analyze(self, x: Array, out: Array) -> None:
        spectrum = fft.dctn(x, axes=(1, 2), norm="ortho", workers=thread_count())
        rows, columns = self._low.shape
        low = spectrum[:, :rows, :columns] * self._low.astype(x.dtype)
        self.subbands[0].of(out)[...] = fft.idctn(low, axes=(1, 2), norm="ortho")
        in_parallel(self._analyze_wedges, _SHARES, spectrum.reshape(len(x), -1), out, work=out.size)

    def _analyze_wedges(self, start: int, stop: int, spectrum: Array, out: Array) -> None:
        for wedge, band in self._share(start, stop):
            wrapped = np.zeros((len(spectrum), math.prod(wedge.rectangle)), out.dtype)
            _move(spectrum, wedge.sources, wedge.weights, wedge.targets, wrapped)
            half = fft.rfft2(wrapped.reshape(-1, *wedge.rectangle), norm="ortho")
            shares = _column_shares(wedge.rectangle[1]).astype(out.dtype)
            np.multiply(half.real, shares, out=band.of(out)[:, 0])
            np.multiply(half.imag, shares, out=band.of(out)[:, 1])

    def _adjoint(self, y: Array, out: Array) -> None:
        spectrum, *others = in_parallel(self._adjoint_wedges, _SHARES, y, work=y.size)
        for other in others:
            spectrum += other
        spectrum = spectrum.reshape(out.shape)
        rows, columns = self._low.shape
        low = fft.dctn(self.subbands[0].of(y), axes=(1, 2), norm="ortho")
        spectrum[:, :rows, :columns] += low * self._low
        out[...] = fft.idctn(
            spectrum, axes=(1, 2), norm="ortho", workers=thread_count(), overwrite_x=True
        )

    def _adjoint_wedges(self, start: int, stop: int, y: Array) -> Array:
        channels, rows, columns = self.input_shape
        spectrum = np.zeros((channels, rows * columns), y.dtype)
        for wedge, band in self._share(start, stop):
            parts, shares = band.of(y), (1 / _column_shares(wedge.rectangle[1])).astype(y.dtype)
            half = np.empty(parts[:, 0].shape, np.result_type(y, np.complex64))
            np.multiply(parts[:, 0], shares, out=half.real)
            np.multiply(parts[:, 1], shares, out=half.imag)
            wrapped = fft.irfft2(half, wedge.rectangle, norm="ortho", overwrite_x=True)
            _move(
                wrapped.reshape(channels, -1), wedge.targets, wedge.weights, wedge.sources, spectrum
            )
        return spectrum

    def _share(self, start: int, stop: int) -> Iterator[tuple[Wedge, Subband]]:
        """The wedges that begin in these shares of the coefficients."""
        for wedge, band in zip(self._wedges, self.subbands[1:], strict=True):
            if start <= band.slice.start * _SHARES // self.output_shape[0] < stop:
                yield wedge, band


_SHARES = 8


@kernel
def _move(source: Array, origins: Array, weights: Array, destinations: Array, out: Array) -> None:
    for channel in range(len(source)):
        for k in range(weights.size):
            out[channel, destinations[k]] += weights[k] * source[channel, origins[k]]


def _column_shares(columns: int) -> Array:
    """A column of a real FFT stands for its conjugate too, unless it is its own."""
    return np.where(2 * np.arange(columns // 2 + 1) % columns == 0, 1, math.sqrt(2))
