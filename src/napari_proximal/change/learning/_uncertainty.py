"""Finding where a mark or a verdict would teach the most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import dilate, reach, smooth
from napari_proximal.change.alignment import Box

_SEARCHED_PIXELS = 1_000_000
_RIM = 5  # Pixels. A near miss that is thinner is only the rim of a region.
_NEAR = 0.015, 0.04, 0.1  # The shares of the ground in the bands of near misses.
# The log-odds that a near miss is a change: a constant, and a factor for each of its traits.
# Fitted on AirChange; scripts/fit_learning.py refits them. Automatic margins are clipped.
_ODDS, _MOST_MARGIN = (-1.95, 0.26, 3.88), 0.6
# What a verdict on a find is worth, as such a chance. A small piece teaches about as much as a
# large one, and mends less: hence the power of the area.
_VERDICT_VALUE, _AREA_POWER = 0.25, 0.65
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
    # Past the frame counts as certain, so a place with ground all around it is preferred.
    margin = reach(3)
    around = smooth(np.pad(doubt * is_open, margin), 3)[margin:-margin, margin:-margin]
    row, column = np.unravel_index(np.argmax(np.where(is_open, around, -1)), coarse.shape)
    return int(row) * step, int(column) * step


class Candidates(NamedTuple):
    """The pieces of an overview that lie in a `band` of score, labelled from 1.

    `traits` has a row for each: its mean logit over the threshold, learnt and then automatic.
    """

    band: tuple[float, float]
    pieces: Array
    areas: Array
    traits: Array


def candidates(overview: Overview, threshold: float, margins: Array) -> Iterator[Candidates]:
    """What is above the threshold, then the near misses of ever wider bands under it.

    `margins` are the automatic logits over their threshold, on the overview's grid.
    """
    coarse = overview.open
    known = coarse[~np.isnan(coarse)]
    if not known.size:
        return
    known = known[:: 1 + known.size // 100_000]
    lows = np.quantile(known, np.maximum(np.mean(known <= threshold) - np.array(_NEAR), 0))
    learnt = margin(coarse, threshold)
    for band in (threshold, np.inf), *((float(low), threshold) for low in lows):
        pieces = _pieces(coarse, band, math.ceil(_RIM / overview.step))
        inside = pieces > 0
        areas = np.bincount(labels := pieces[inside] - 1)
        means = [np.bincount(labels, plane[inside]) / areas for plane in (learnt, margins)]
        yield Candidates(band, pieces, areas, np.c_[means[0], np.minimum(means[1], _MOST_MARGIN)])


def margin(score: Array, threshold: float) -> Array:
    """How far a score lies above a threshold, in logits."""
    return logit(np.clip(score, 0.002, 0.998)) - float(logit(np.clip(threshold, 0.002, 0.998)))


def questions(
    score: Any, overview: Overview, margins: Array, threshold: float, marks: Array | None
) -> Iterator[tuple[Box, Mask]]:
    """Unmarked pieces of ground to judge, each a box and its pixels, by what they may put right.

    That grows with a piece's area, and for a near miss with its chance of being a change.
    """
    step, found, worths = overview.step, [], []
    for band, pieces, areas, traits in candidates(overview, threshold, margins):
        chances = expit(_ODDS[0] + traits @ _ODDS[1:]) if band[1] < np.inf else _VERDICT_VALUE
        found += [(band, pieces, *one) for one in enumerate(ndimage.find_objects(pieces), 1)]
        worths += list(chances * areas**_AREA_POWER)
    is_asked = np.zeros(overview.score.shape, bool)
    for index in np.argsort(np.negative(worths), kind="stable"):
        band, labels, label, box = found[index]
        if is_asked[box][own := labels[box] == label].any():  # The bands hold one another.
            continue
        is_asked[box] |= own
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
