"""The pictures of a report: each date as a whole, and around a region."""

import base64
import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image
from scipy.ndimage import binary_dilation

from napari_proximal._core import Array, Mask
from napari_proximal.change import UNTOUCHED, Patch

_OVERVIEW = 1000
_CROP = 200
_STRIP = 1024
_OUTLINE = (255, 212, 59)
_NO_DATA = 128


class Date:
    """One date, lazy or not, with a contrast that holds for all its pictures."""

    def __init__(
        self, name: str, pixels: Any, channel_axis: int | None, report: Callable[[str, float], None]
    ) -> None:
        self.name, self._pixels = name, pixels
        self._axis = None if len(pixels.shape) == 2 else (channel_axis or 0) % 3
        self.shape = tuple(size for axis, size in enumerate(pixels.shape) if axis != self._axis)
        self.step = math.ceil(max(self.shape) / _OVERVIEW)
        self._whole = self._read((0, 0, *self.shape), self.step, report)
        known = self._whole[np.isfinite(self._whole).all(axis=-1)]
        # Three bands are colours, whose balance is kept. More are stretched each on its own.
        each = 0 if self._axis is not None and pixels.shape[self._axis] > 3 else None
        limits: Any = np.percentile(known, (0.2, 99.8), each) if known.size else (0, 1)
        self._low, self._high = limits

    def overview(self, labels: Array) -> str:
        """The whole date with the regions outlined, as a data URI."""
        height, width = self._whole.shape[:2]
        changed = labels[:: self.step, :: self.step] > 0
        zoom = max(_OVERVIEW // 2 // max(height, width), 1)
        return self._encode(self._whole, changed, (width * zoom, height * zoom))

    def crop(self, patch: Patch) -> str:
        """A square around a region, which is outlined, as a data URI."""
        low, high = np.array(patch.box[:2]), np.array(patch.box[2:])
        size = np.minimum(max(round(1.6 * (high - low).max()), 64), self.shape)
        low = ((low + high - size) // 2).clip(0, self.shape - size)
        marks = np.full(size, UNTOUCHED, np.uint8)
        patch.paint(marks, tuple(low))
        step = max(size.max() // (2 * _CROP), 1)
        values = self._read((*low, *(low + size)), step, None)
        height, width = np.maximum(size * _CROP // size.max(), 1).tolist()
        return self._encode(values, marks[::step, ::step] != UNTOUCHED, (width, height))

    def _read(self, box: Any, step: int, report: Callable[[str, float], None] | None) -> Array:
        """Every `step`th pixel of a box, channels last, of three bands or one."""
        top, left, bottom, right = map(int, box)
        height, strips = _STRIP // step * step or step, []
        for row in range(top, bottom, height):
            if report is not None:
                report("Drawing the report", row / bottom)
            window = [slice(row, min(row + height, bottom)), slice(left, right)]
            if self._axis is not None:
                bands = 3 if self._pixels.shape[self._axis] >= 3 else 1
                window.insert(self._axis, slice(0, bands))
            strip = np.asanyarray(self._pixels[tuple(window)])
            strip = strip[..., None] if self._axis is None else np.moveaxis(strip, self._axis, -1)
            strips.append(np.ma.filled(strip[::step, ::step].astype(np.float64), np.nan))
        return np.concatenate(strips)

    def _encode(self, values: Array, inside: Mask, size: tuple[int, int]) -> str:
        span = np.where(self._high > self._low, self._high - self._low, 1)
        shades = np.nan_to_num(((values - self._low) / span).clip(0, 1) * 255, nan=_NO_DATA)
        shades = np.broadcast_to(shades.round().astype(np.uint8), (*inside.shape, 3))
        picture = np.array(Image.fromarray(shades).resize(size, Image.Resampling.BICUBIC))
        inside = np.array(Image.fromarray(inside).resize(size, Image.Resampling.NEAREST))
        picture[
            binary_dilation(inside, np.ones((3, 3), bool), 1 + (max(size) > 2 * _CROP)) & ~inside
        ] = _OUTLINE
        file = io.BytesIO()
        Image.fromarray(picture).save(file, "JPEG", quality=85, subsampling=0)
        return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()
