"""A frame in which stripes of any direction run straight down the columns."""

import math

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Mask, Shape


class Shear:
    """Slides each row of a plane, or of its transpose, so that stripes at `angle` stand upright.

    Only the stripes are slid back, so the image itself is never interpolated.
    """

    def __init__(self, shape: Shape, angle: float) -> None:
        turn = (angle + 45) % 180 - 45
        self._is_transposed = turn < 45
        rows, self._width = shape[::-1] if self._is_transposed else shape
        shifts = np.arange(rows) * math.tan(math.radians(turn if turn < 45 else 90 - turn))
        self._shifts = (shifts - shifts.min())[:, None]
        self._is_idle = self._shifts.max() < 0.01
        self._columns = self._width + (0 if self._is_idle else math.ceil(self._shifts.max()))

    def __call__(self, plane: Array) -> Array:
        plane = plane.T if self._is_transposed else plane
        if self._is_idle:
            return np.ascontiguousarray(plane)
        return self._slid(plane, self._shifts, self._columns)

    def known(self, known: Mask) -> Mask:
        """Where the upright plane comes from known pixels alone."""
        known = known.T if self._is_transposed else known
        if self._is_idle:
            return known
        places = np.arange(self._columns) - self._shifts
        inside = (places >= 0) & (places <= self._width - 1)
        for nearest in (np.floor, np.ceil):
            inside &= np.take_along_axis(known, nearest(places).astype(int) % self._width, 1)
        return inside

    def back(self, upright: Array) -> Array:
        plane = upright if self._is_idle else self._slid(upright, -self._shifts, self._width)
        return plane.T if self._is_transposed else plane

    @staticmethod
    def _slid(plane: Array, shifts: Array, columns: int) -> Array:
        """By Fourier's shift, which does not soften a stripe of one pixel."""
        size = fft.next_fast_len(max(columns, plane.shape[1]) + 32, real=True)
        extra = size - plane.shape[1]
        padded = np.pad(plane, ((0, 0), (extra // 2, extra - extra // 2)), "symmetric")
        phases = (2 * np.pi * fft.rfftfreq(size) * (extra // 2 - shifts)) % (2 * np.pi)
        spectrum = fft.rfft(padded) * np.exp(1j * phases.astype(plane.dtype))
        return np.ascontiguousarray(fft.irfft(spectrum, size)[:, :columns], plane.dtype)
