"""Several frames side by side."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from napari_proximal._core import Array
from napari_proximal.operators._frames._frame import Frame


class Union(Frame):
    """K frames, each divided by √K, so that a union of Parseval frames is Parseval."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._frames, self._scale = frames, 1 / math.sqrt(len(frames))
        bands = [band for frame in frames for band in frame.subbands]
        super().__init__(
            frames[0].input_shape,
            [(band.shape, band.level, band.lowpass, band.gain * self._scale) for band in bands],
        )
        bounds = accumulate((frame.output_shape[0] for frame in frames), initial=0)
        self._parts = [slice(*pair) for pair in pairwise(bounds)]
        self.isometry = all(frame.isometry for frame in frames)
        self.norm = math.sqrt(sum(frame.norm**2 for frame in frames) / len(frames))

    @cached_property
    def dual(self) -> Frame:
        return self if self.isometry else Union([frame.dual for frame in self._frames])

    def _analyze(self, x: Array, out: Array) -> None:
        x = x * self._scale
        for frame, part in zip(self._frames, self._parts, strict=True):
            frame(x, out[part])

    def _adjoint(self, y: Array, out: Array) -> None:
        self._frames[0].adjoint(y[self._parts[0]], out)
        image = np.empty_like(out)
        for frame, part in zip(self._frames[1:], self._parts[1:], strict=True):
            out += frame.adjoint(y[part], image)
        out *= self._scale
