"""Finding where a mark or a verdict would teach the most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import reach, smooth
from napari_proximal.change.alignment import Box

_SEARCHED_PIXELS = 1_000_000
_RIM = 5  # Pixels. A near miss that is thinner is only the rim of a region.
_LARGEST = 1024  # The side of a question, which must fit on a screen.


@dataclass(frozen=True)
class Overview:
    """Every `step`-th pixel of a score, and where that was `marked`."""

    score: Array
    marked: Mask
    step: int

    @classmethod
    def of(cls, score: Any, marks: Array | None) -> "Overview":
        step = math.ceil(math.sqrt(math.prod(score.shape) / _SEARCHED_PIXELS))
        coarse = np.asarray(score[::step, ::step])
        marked = np.zeros(coarse.shape, bool)
        if marks is not None:
            marked[tuple(index // step for index in np.nonzero(marks))] = True
        return cls(coarse, marked, step)

    @property
    def open(self) -> Array:
        """The score, with NaN on marks."""
        return np.where(self.marked, np.nan, self.score)


def least_sure(overview: Overview, threshold: float) -> tuple[int, int] | None:
    """The middle of the widest area, away from marks, whose score is near the threshold.

    A single pixel would not do: the rim of every region, however sure, crosses the threshold.
    """
    coarse, step = overview.score, overview.step
    doubt = np.nan_to_num(1 / (1 + ((coarse - threshold) / 0.05) ** 2))
    near_marks = ndimage.maximum_filter(overview.marked, 2 * math.ceil(8 / step) + 1)
    is_open = ~np.isnan(coarse) & ~near_marks
    if not is_open.any():
        return None
    # No doubt lies past the frame, so a place with ground all around it is preferred.
    margin = reach(3)
    around = smooth(np.pad(doubt * is_open, margin), 3)[margin:-margin, margin:-margin]
    row, column = np.unravel_index(np.argmax(np.where(is_open, around, -1)), coarse.shape)
    return int(row) * step, int(column) * step


def questions(
    score: Any, overview: Overview, threshold: float, marks: Array | None
) -> Iterator[tuple[Box, Mask]]:
    """Unmarked pieces of ground, each a box and its pixels, by the error that they may hold.

    They are what is above the threshold, and the near misses just under it. A large piece counts
    for more: it is more of the map, and gives more samples.
    """
    coarse, step = overview.open, overview.step
    if np.isnan(coarse).all():
        return
    known = coarse[~np.isnan(coarse)]
    share = float(np.mean(known > threshold))
    lower = min(float(np.quantile(known, max(1 - share - NEAR, 0))), threshold)
    bands, ranked = ((threshold, np.inf), (lower, threshold)), []
    for band, chance in zip(bands, (1, MISS), strict=True):
        pieces = _pieces(coarse, band, math.ceil(_RIM / step))
        areas = np.bincount(pieces.ravel())[1:]
        boxes = ndimage.find_objects(pieces)
        ranked += [(chance * area, box, band) for area, box in zip(areas, boxes, strict=True)]
    for _, box, band in sorted(ranked, key=lambda item: -item[0]):
        rows, columns = (
            slice(max((span.start - 1) * step + 1, 0), min(span.stop * step, length))
            for span, length in zip(box, score.shape, strict=True)
        )
        rows, columns = (slice(s.start, min(s.stop, s.start + _LARGEST)) for s in (rows, columns))
        near = np.asarray(score[rows, columns])
        near = near if marks is None else np.where(marks[rows, columns] > 0, np.nan, near)
        pieces = _pieces(near, band, _RIM)
        if pieces.any():
            yield (rows, columns), pieces == 1 + np.argmax(np.bincount(pieces.ravel())[1:])


NEAR, MISS = 0.05, 0.6


def _pieces(score: Array, band: tuple[float, float], rim: int) -> Array:
    inside = (score > band[0]) & (score <= band[1])
    if band[1] < np.inf:
        side = rim | 1
        inside = ndimage.maximum_filter(ndimage.minimum_filter(inside, side), side)
    return ndimage.label(inside, np.ones((3, 3)))[0]
