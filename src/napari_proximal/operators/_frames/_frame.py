"""What all frames share: coefficients in one flat array, cut into subbands."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators._base import Operator, deliver


@dataclass(frozen=True)
class Subband:
    """The coefficients of one scale and orientation.

    Attributes
    ----------
    slice : Where they lie in the flat array.
    shape : (channels, rows, columns), or (channels, 2, rows, columns) for real and imaginary parts.
    level : 1 is the finest.
    lowpass : True for the approximation, which priors leave free.
    gain : The standard deviation of a coefficient when the image is white noise of variance 1.
    """

    slice: slice
    shape: Shape
    level: int
    lowpass: bool
    gain: float

    def of(self, coefficients: Array) -> Array:
        """This subband of the flat `coefficients`, as a shaped view."""
        return coefficients[self.slice].reshape(self.shape)


class Frame(Operator):
    """The analysis of an image (channels, rows, columns) into a flat array of coefficients.

    Attributes
    ----------
    subbands : The low-pass first, then the details from coarse to fine; in a union, frame by frame.
    coarser : For a wavelet basis, makes the one with a level fewer, given the halved shape.
    """

    norm = 1.0
    isometry = True
    coarser: Callable[[Shape], "Frame"] | None = None

    def __init__(self, shape: Shape, bands: Iterable[tuple[Shape, int, bool, float]]) -> None:
        """Lay out `bands`, each a (shape, level, lowpass, gain), end to end."""
        subbands, size = [], 0
        for band_shape, level, lowpass, gain in bands:
            span = slice(size, size := size + math.prod(band_shape))
            subbands.append(Subband(span, band_shape, level, lowpass, gain))
        self.subbands = tuple(subbands)
        self.input_shape = shape
        self.output_shape = (size,)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        x, result = _prepare(x, self.input_shape, out, self.output_shape)
        self._analyze(x, result)
        return result if result is out else deliver(result, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        y, result = _prepare(y, self.output_shape, out, self.input_shape)
        self._adjoint(y, result)
        return result if result is out else deliver(result, out)

    @property
    def dual(self) -> "Frame":
        """The frame whose adjoint inverts this one. A Parseval frame is its own dual."""
        return self

    def synthesize(self, coefficients: Array, out: Array | None = None) -> Array:
        """The image that has these coefficients."""
        return self.dual.adjoint(coefficients, out)

    def gram(self, x: Array) -> Array:
        """A*Ax."""
        return x.copy() if self.isometry else self.adjoint(self(x))

    @abstractmethod
    def _analyze(self, x: Array, out: Array) -> None:
        """Fill `out`. Both arrays are contiguous, apart, and of the right shape and one dtype."""

    @abstractmethod
    def _adjoint(self, y: Array, out: Array) -> None:
        """Fill `out`, on the same terms."""


def _prepare(x: Array, shape: Shape, out: Array | None, out_shape: Shape) -> tuple[Array, Array]:
    """The argument and a place for the result, both safe for kernels that check no bounds."""
    x = np.asarray(x)
    if x.shape != shape:
        raise ValueError(f"This frame needs an array of shape {shape} here, not {x.shape}.")
    if out is not None and out.shape != out_shape:
        raise ValueError(f"`out` must have shape {out_shape}, not {out.shape}.")
    if x.dtype.kind not in "biuf":
        raise ValueError(f"A frame takes real numbers, not {x.dtype}.")
    x = np.require(x, np.float64 if x.dtype.char == "d" else np.float32, ["C", "A"])
    if out is None or out.dtype != x.dtype or not out.flags.carray or np.may_share_memory(x, out):
        out = np.empty(out_shape, x.dtype)
    return x, out
