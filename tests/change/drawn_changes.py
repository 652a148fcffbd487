"""A change map that is drawn, so that tests of the review do not depend on the detector."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal.change import Alignment, Region, Review, ReviewedMap

SHAPE = (60, 80)


@dataclass
class Drawn:
    """What the review needs of `Changes`. Whatever lies left of column 45 appeared."""

    score: Any
    marks: Any = None
    wrap: Any = np.asarray
    threshold: float = 0.5
    quantity = None
    provenance = ()
    settings: dict = field(default_factory=lambda: {"method": "auto", "channel_axis": -1})

    @cached_property
    def _ranked(self):
        score = np.asarray(self.score)
        marks = np.zeros(score.shape, np.uint8) if self.marks is None else self.marks
        pieces, count = ndimage.label(np.where(marks, marks > 1, score > 0.5), np.ones((3, 3)))
        means = np.nan_to_num(ndimage.mean(score, pieces, range(1, count + 1)))
        labels, regions = np.zeros(score.shape, np.int32), []
        for label, piece in enumerate(np.argsort(-means, kind="stable") + 1, 1):
            labels[pieces == piece] = label
            pixels = np.argwhere(pieces == piece)
            box = *pixels.min(axis=0).tolist(), *(pixels.max(axis=0) + 1).tolist()
            way = "appeared" if box[1] < 45 else "disappeared"
            centre, point = tuple(pixels.mean(axis=0).tolist()), tuple(pixels[0].tolist())
            regions.append(
                Region(label, len(pixels), float(means[piece - 1]), way, centre, box, point)
            )
        return labels, regions

    labels = property(lambda self: self.wrap(self._ranked[0]))
    regions = property(lambda self: self._ranked[1])
    classes = property(lambda self: self.wrap(2 * (self._ranked[0] > 0).astype(np.uint8)))
    alignment = property(lambda self: Alignment(self.score.shape))

    def dated(self, region, patch):
        return region

    @property
    def direction(self):
        ways = [0] + [1 + (region.direction != "appeared") for region in self.regions]
        return self.wrap(np.array(ways, np.uint8)[self._ranked[0]])

    @property
    def aligned(self):
        return self.wrap(np.repeat(np.asarray(self.score)[..., None] * 255, 3, axis=-1))


def drawn_changes(grow=False, wrap=np.asarray):
    """A ring, a bar, and two squares that meet at a corner. The first row was not compared."""
    score = np.full(SHAPE, 0.1, np.float32)
    score[5:25, 5:25] = 0.9
    score[10:15, 10:15] = 0.1
    score[40:44, 10:40] = 0.8
    score[30:35, 50:55] = score[35:40, 55:60] = 0.7
    if grow:
        score[39:58, 9:41] = 0.95
    score[0] = np.nan
    return Drawn(wrap(score), wrap=wrap)


def mapped(review=None, **how):
    return ReviewedMap.of(drawn_changes(**how), review or Review(SHAPE))
