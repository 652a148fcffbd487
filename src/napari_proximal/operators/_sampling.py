"""Reading an image between its pixels."""

from functools import cached_property

import numpy as np

from napari_proximal._core import Array, Shape, in_parallel, kernel
from napari_proximal.operators._base import Operator, deliver
from napari_proximal.operators._linear import estimate_norm

_TAPS = 6
_MARGIN = _TAPS // 2


class IrregularSampling(Operator):
    """The values of an image at any positions, by the six-point cubic of Keys (1981).

    It is exact on cubic polynomials. The image is mirrored at its frame.

    Parameters
    ----------
    shape : (channels, rows, columns) of the image.
    positions : (..., 2), as (row, column), inside the frame: from −0.5 to size − 0.5.
        The output has shape (channels, ...).
    """

    def __init__(self, shape: Shape, positions: Array) -> None:
        places = np.asarray(positions, np.float64).reshape(-1, 2)
        if not ((places >= -0.5) & (places <= np.subtract(shape[1:], 0.5))).all():
            raise ValueError(f"Some positions lie outside the image, of shape {shape}.")
        self.input_shape, self.output_shape = tuple(shape), (shape[0], *positions.shape[:-1])
        floors = np.floor(places)
        self._corners = (floors + 1).astype(np.uint32)  # Of the taps, in the padded image.
        self._offsets, self._taps = (places - floors)[..., None], dict[type, Array]()

    def _weights(self, like: Array) -> Array:
        """In the type of the image: else they sum to 1 too roughly for one far from zero."""
        if (kind := like.dtype.type) not in self._taps:
            taps = np.arange(1 - _MARGIN, 1 + _MARGIN, dtype=kind)
            self._taps[kind] = _keys(np.abs(self._offsets.astype(kind) - taps))
        return self._taps[kind]

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        return estimate_norm(self)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        padded = np.pad(x, [(0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)], "symmetric")
        values = np.empty((len(x), len(self._corners)), x.dtype)
        arguments = (np.ascontiguousarray(padded), self._corners, self._weights(x), values)
        in_parallel(_gather, values.shape[1], *arguments, work=values.size * _TAPS)
        return deliver(values.reshape(self.output_shape), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        channels, rows, columns = self.input_shape
        padded = np.zeros((channels, rows + _TAPS, columns + _TAPS), y.dtype)
        values = np.array(y.reshape(channels, -1), order="C")
        arguments = (padded, self._corners, self._weights(y), values)
        in_parallel(_scatter, channels, *arguments, work=values.size * _TAPS)
        return deliver(np.ascontiguousarray(_fold(_fold(padded, 1), 2)), out)


def _keys(distance: Array) -> Array:
    near = (4 / 3 * distance - 7 / 3) * distance**2 + 1
    middle = (distance - 1) * (distance - 2) * (15 - 7 * distance) / 12
    far = (distance - 2) * (distance - 3) ** 2 / 12
    return np.select([distance < 1, distance < 2], [near, middle], far)


def _fold(padded: Array, axis: int) -> Array:
    """The adjoint of mirroring along one axis. It overwrites `padded`."""
    lines = np.moveaxis(padded, axis, 0)
    inner = lines[_MARGIN:-_MARGIN]
    sources = np.pad(np.arange(len(inner)), _MARGIN, "symmetric")
    for line in (*range(_MARGIN), *range(-_MARGIN, 0)):
        inner[sources[line]] += lines[line]
    return np.moveaxis(inner, 0, axis)


@kernel
def _gather(
    start: int, stop: int, padded: Array, corners: Array, weights: Array, values: Array
) -> None:
    for channel in range(len(values)):
        for n in range(start, stop):
            top, left, total = corners[n, 0], corners[n, 1], 0.0
            for i in range(_TAPS):
                line = 0.0
                for j in range(_TAPS):
                    line += weights[n, 1, j] * padded[channel, top + i, left + j]
                total += weights[n, 0, i] * line
            values[channel, n] = total


@kernel
def _scatter(
    start: int, stop: int, padded: Array, corners: Array, weights: Array, values: Array
) -> None:
    for channel in range(start, stop):
        for n in range(len(corners)):
            top, left = corners[n, 0], corners[n, 1]
            for i in range(_TAPS):
                line = weights[n, 0, i] * values[channel, n]
                for j in range(_TAPS):
                    padded[channel, top + i, left + j] += weights[n, 1, j] * line
