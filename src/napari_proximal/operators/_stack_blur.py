"""Convolution of a stack with a PSF that may be as large as the stack itself.

Far from its focus a PSF holds only haze, from which nothing can be told of a source but its light.
So the scene past the frame needs a margin much shallower than the PSF.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape, in_parallel, kernel
from napari_proximal.operators._base import deliver
from napari_proximal.operators._blur import Blur, wrapped

_PLANES = 6  # Past each end of the stack.
# The frequencies that are mixed at a time, and the voxels transformed.
_RUN, _SLAB = 128, 100_000


class StackBlur(Blur):
    """As `Blur` with unknown borders, on (channels, planes, rows, columns), in a thinner margin.

    The margin's first and last planes are repeated as far as the PSF reaches. Sideways it is whole:
    a narrower one grows spots and haze in the frame, and one that wraps couples opposite sides.

    Given a `rim` of planes, rows and columns, the margin is no wider, and all is dark beyond it.
    """

    def __init__(self, psf: Array, shape: Shape, rim: Shape | None = None) -> None:
        super().__init__(psf, shape)
        self._rim, reaches = rim, self._margins[2:]
        limits = zip(self._margins, (0, *(rim or (_PLANES, *self.psf.shape[1:]))), strict=True)
        self._set_margins([(min(first, most), min(last, most)) for (first, last), most in limits])
        # What leaves one side must not wrap around into the frame.
        sides = zip(shape[2:], self._margins[2:], reaches, strict=True)
        lengths = (n + max(kept[0] + reach[1], kept[1] + reach[0]) for n, kept, reach in sides)
        self._plane = tuple(fft.next_fast_len(n, True) for n in lengths)

    def near_frame(self, rim: Shape) -> tuple["StackBlur", tuple[slice, ...]]:
        """The blur of only what lies within `rim` of the frame, and where that is in the input."""
        near = StackBlur(self.kernels, self.output_shape, rim)
        starts = (own.start - its.start for own, its in zip(self.window, near.window, strict=True))
        return near, tuple(
            slice(at, at + n) for at, n in zip(starts, near.input_shape, strict=True)
        )

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        """By Schur's test."""
        size = StackBlur(np.abs(self.kernels), self.output_shape, self._rim)
        rows, columns = size(np.ones(self.input_shape)), size.adjoint(np.ones(self.output_shape))
        return float(np.sqrt(rows.max() * columns.max()))

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return deliver(self._mixed(x, self._whole, self._frame, is_adjoint=False), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return deliver(self._mixed(y, self._frame, self._whole, is_adjoint=True), out)

    @cached_property
    def _couplings(self) -> tuple[list[tuple[int, int]], Array]:
        """Runs of the PSF's planes; and by which, from 1, each input plane lights each output."""
        depth, planes = len(self.psf), self.input_shape[1]
        offsets = np.arange(self.output_shape[1])[:, None] - np.arange(planes)
        first = offsets + self._frame[1].start + depth // 2
        last = first + 1
        if self._rim is None:
            first[:, -1], last[:, 0] = 0, depth
        ends = np.stack([first, last], -1).clip(0, depth).reshape(-1, 2)
        if _is_same(self.kernels, self.kernels[..., ::-1, :, :]):  # Then so are mirrored runs.
            ends = np.where(ends.sum(1, keepdims=True) > depth, depth - ends[:, ::-1], ends)
        runs, chosen = np.unique(ends, return_inverse=True, axis=0)
        is_lit = runs[:, 0] < runs[:, 1]
        rows = np.cumsum(is_lit) * is_lit
        return runs[is_lit].tolist(), rows[chosen.ravel()].reshape(offsets.shape)

    def _response(self, dtype: np.dtype[Any], kind: str) -> Array:
        """(channel, block, real or imaginary, run, frequency).

        A PSF that a half turn leaves as it is has no imaginary part.
        """
        if (dtype, kind) not in self._responses:
            kernels, (runs, _) = self.kernels.reshape(-1, *self.psf.shape), self._couplings
            odd = np.pad(kernels, [(0, 0), (0, 0), *((0, 1 - k % 2) for k in self.psf.shape[1:])])
            is_even = _is_same(odd, odd[..., ::-1, ::-1])
            size = self._plane[0] * (self._plane[1] // 2 + 1)
            blocks, parts = -(-size // _RUN), 1 if is_even else 2
            table = np.zeros((len(kernels), blocks, parts, 1 + len(runs), _RUN), dtype)
            sums = np.cumsum(np.insert(kernels, 0, 0, axis=1), axis=1)
            lines = np.zeros((len(kernels), blocks * _RUN), np.result_type(dtype, "c8"))
            for row, (first, last) in enumerate(runs, 1):
                planes = wrapped(sums[:, last] - sums[:, first], self._plane).astype(dtype)
                lines[:, :size] = fft.rfft2(planes).reshape(len(kernels), size)
                for part, numbers in enumerate((lines.real, lines.imag)[:parts]):
                    table[:, :, part, row] = numbers.reshape(-1, blocks, _RUN)
            self._responses[dtype, kind] = table
        return self._responses[dtype, kind]

    def _mixed(
        self, x: Array, source: tuple[slice, ...], target: tuple[slice, ...], is_adjoint: bool
    ) -> Array:
        """Transform each plane, mix the planes frequency by frequency, and transform back."""
        rows = np.ascontiguousarray(self._couplings[1].T if is_adjoint else self._couplings[1])
        tables, (height, width) = self._response(x.dtype, "forward"), self._plane
        result = np.empty(self.input_shape if is_adjoint else self.output_shape, x.dtype)
        spectra = np.empty((max(rows.shape), height, width // 2 + 1), np.result_type(x, "c8"))
        numbers, work = spectra.view(x.dtype).reshape(len(spectra), -1), spectra.size
        for channel, (given, wanted) in enumerate(zip(x, result, strict=True)):
            in_parallel(_transform, len(given), given, spectra, source[2:], width, work=work)
            table, sign = tables[channel % len(tables)], x.dtype.type(-1 if is_adjoint else 1)
            in_parallel(_mix, len(table), numbers, table, rows, sign, work=work)
            in_parallel(_invert, len(wanted), spectra, wanted, target[2:], width, work=work)
        return result


def _is_same(psf: Array, other: Array) -> bool:
    return bool(np.abs(psf - other).max() <= 1e-12 * np.abs(psf).max())


def _slabs(start: int, stop: int, plane: Array) -> list[slice]:
    step = max(1, _SLAB // plane.size)
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


def _transform(
    start: int, stop: int, planes: Array, spectra: Array, place: tuple[slice, ...], width: int
) -> None:
    rows, columns = place
    slabs = _slabs(start, stop, planes[0])
    padded = np.zeros((*planes[slabs[0]].shape[:2], width), planes.dtype)
    for slab in slabs:
        lines, part = padded[: slab.stop - slab.start], spectra[slab]
        lines[..., columns] = planes[slab]
        part[:, : rows.start or 0] = part[:, rows.stop :] = 0
        part[:, rows] = fft.rfft(lines)
        part[...] = fft.fft(part, axis=1, overwrite_x=True)


def _invert(
    start: int, stop: int, spectra: Array, planes: Array, place: tuple[slice, ...], width: int
) -> None:
    rows, columns = place
    for slab in _slabs(start, stop, planes[0]):
        lines = fft.ifft(spectra[slab], axis=1, overwrite_x=True)[:, rows]
        planes[slab] = fft.irfft(lines, width)[..., columns]


@kernel
def _mix(start: int, stop: int, spectra: Array, table: Array, rows: Array, sign: float) -> None:
    """In place, plane i becomes Σ table[rows[i, j]] · plane j. `sign` is of the imaginary part.

    Row 0 of the table is zero. Indices are unsigned, since signed ones would not vectorise.
    """
    (outputs, inputs), parts = rows.shape, table.shape[1]
    padded = np.zeros((outputs, (inputs + 3) // 4 * 4), np.uint64)
    padded[:, :inputs] = rows
    given = np.zeros((2, inputs + 3, _RUN), spectra.dtype)
    sums = np.zeros((2, 2, _RUN), spectra.dtype)  # By the part of the table, and of the planes.
    one, two, run = np.uint64(1), np.uint64(2), np.uint64(given.shape[2])
    for block in range(start, stop):
        first = np.uint64(2 * block * _RUN)
        count = np.uint64(min(_RUN, spectra.shape[1] // 2 - block * _RUN))
        for plane in range(inputs):
            for f in range(count):
                given[0, plane, f] = spectra[plane, first + two * f]
                given[1, plane, f] = spectra[plane, first + two * f + one]
        for i in range(outputs):
            for part in range(parts):
                for f in range(run):
                    sums[part, 0, f] = sums[part, 1, f] = 0
                # Four planes at a time, so that the sum stays in registers.
                for j in range(0, inputs, 4):
                    a, b, c, d = padded[i, j], padded[i, j + 1], padded[i, j + 2], padded[i, j + 3]
                    if a or b or c or d:
                        for f in range(run):
                            ta, tb = table[block, part, a, f], table[block, part, b, f]
                            tc, td = table[block, part, c, f], table[block, part, d, f]
                            for half in range(2):
                                sums[part, half, f] += (
                                    ta * given[half, j, f]
                                    + tb * given[half, j + 1, f]
                                    + tc * given[half, j + 2, f]
                                    + td * given[half, j + 3, f]
                                )
            for f in range(count):
                spectra[i, first + two * f] = sums[0, 0, f] - sign * sums[1, 1, f]
                spectra[i, first + two * f + one] = sums[0, 1, f] + sign * sums[1, 0, f]
