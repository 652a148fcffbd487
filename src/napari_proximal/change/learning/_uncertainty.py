"""Finding where a mark or a verdict would teach the most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import dilate, reach, smooth
from napari_proximal.change.alignment import Box

_SEARCHED_PIXELS = 1_000_000
_RIM = 5  # Pixels. A near miss that is thinner is only the rim of a region.
# The share of the ground that is a near miss, what one is worth beside a find, and how fast the
# odds of a change rise with the automatic score. Chosen on AirChange, by its verdicts.
_NEAR, _MISS, _ODDS_PER_SCORE = 0.04, 0.6, 22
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
    near_marks = dilate(overview.marked, math.ceil(8 / step))
    is_open = ~np.isnan(coarse) & ~near_marks
    if not is_open.any():
        return None
    # No doubt lies past the frame, so a place with ground all around it is preferred.
    margin = reach(3)
    around = smooth(np.pad(doubt * is_open, margin), 3)[margin:-margin, margin:-margin]
    row, column = np.unravel_index(np.argmax(np.where(is_open, around, -1)), coarse.shape)
    return int(row) * step, int(column) * step


def questions(
    score: Any, overview: Overview, automatic: Array, threshold: float, marks: Array | None
) -> Iterator[tuple[Box, Mask]]:
    """Unmarked pieces of ground to judge, each a box and its pixels.

    They are what is above the threshold, and the near misses just under it. Two orders take turns.
    The largest hold the most error. The likeliest, by the `automatic` score on the overview's grid,
    give examples of small changes, which a run of rejections would never show.
    """
    coarse, step = overview.open, overview.step
    known = coarse[~np.isnan(coarse)]
    if not known.size:
        return
    below = max(np.mean(known <= threshold) - _NEAR, 0)
    bands = (threshold, np.inf), (min(float(np.quantile(known, below)), threshold), threshold)
    found, sizes, odds = [], [], []
    for band, chance in zip(bands, (1, _MISS), strict=True):
        pieces = _pieces(coarse, band, math.ceil(_RIM / step))
        areas = np.bincount(pieces.ravel())[1:]
        means = np.bincount(pieces.ravel(), np.nan_to_num(automatic).ravel())[1:] / areas
        found += [(box, band) for box in ndimage.find_objects(pieces)]
        sizes += list(chance * areas)
        odds += list(chance * np.sqrt(areas) * np.exp(_ODDS_PER_SCORE * means))
    orders = [np.argsort(np.negative(worth), kind="stable").tolist() for worth in (odds, sizes)]
    if ndimage.label(overview.marked)[1] % 2:
        orders.reverse()
    for index in dict.fromkeys(chain.from_iterable(zip(*orders, strict=True))):
        box, band = found[index]
        starts = [max((span.start - 1) * step + 1, 0) for span in box]
        rows, columns = (
            slice(start, min(span.stop * step, start + _LARGEST, length))
            for start, span, length in zip(starts, box, score.shape, strict=True)
        )
        near = np.asarray(score[rows, columns])
        near = near if marks is None else np.where(marks[rows, columns] > 0, np.nan, near)
        pieces = _pieces(near, band, _RIM)
        if pieces.any():
            yield (rows, columns), pieces == 1 + np.argmax(np.bincount(pieces.ravel())[1:])


def _pieces(score: Array, band: tuple[float, float], rim: int) -> Array:
    inside = (score > band[0]) & (score <= band[1])
    if band[1] < np.inf:
        inside = dilate(~dilate(~inside, rim // 2), rim // 2)
    return ndimage.label(inside, np.ones((3, 3)))[0]
