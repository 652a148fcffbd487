"""Two dates compared in memory."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Image
from napari_proximal.change._survey import Piece, in_cells, survey_pair
from napari_proximal.change._ticks import ticker
from napari_proximal.change.alignment import ArrayDate, Box, read_aligned
from napari_proximal.change.learning import Lesson, study, teach

_TILE = 1400


class ComparisonInMemory:
    """The automatic score of a pair, and what is needed to learn a better one."""

    def __init__(
        self, before: Image, after: Image, options: Mapping[str, Any], on_step: Callback | None
    ) -> None:
        dates = [ArrayDate(_with_nan(image)) for image in (before, after)]
        self._survey, self.settings, self._samples, whole = survey_pair(
            dates[0], dates[1], options, on_step
        )
        self._after, self.alignment = after, self._survey.dates.alignment
        score, self.lean, features = whole or self._compare_in_tiles(on_step)
        assert features is not None
        self.score, self._features = score.astype(before.values.dtype, copy=False), features

    def _compare_in_tiles(self, on_step: Callback | None) -> Piece:
        size = self.alignment.shape
        score, lean = np.empty(size, np.float32), np.empty(size, np.int8)
        count = len(self._samples[0].features)
        features = np.empty((count, *((n + 1) // 2 for n in size)), np.uint8)
        boxes: list[Box] = list(product(_spans(size[0]), _spans(size[1])))
        tick = ticker(on_step, "Comparing", (count + 10) * len(boxes))
        for box in boxes:
            piece = self._survey.compare(box, tick, with_features=True)
            assert piece.features is not None
            score[box], lean[box] = piece.score, piece.lean
            features[:, *in_cells(box)] = piece.features
        return Piece(score, lean, features)

    @cached_property
    def aligned(self) -> Array:
        values = read_aligned(self._survey.dates.after, self.alignment, (0, 0), self.score.shape)
        return np.array(self._after.arrange(values), order="C")

    def learn(
        self, marks: Array | None, applied: Lesson | None, on_step: Callback | None
    ) -> tuple[Array, Lesson | None]:
        tick, lesson = ticker(on_step, "Learning from the marks"), applied
        if applied is not None:
            applied.check_fits(len(self._features))
        if marks is not None:
            usable = np.where(np.isnan(self.score), 0, marks)
            lesson = study(usable, lambda rows, columns: self._features[:, rows, columns], applied)
        if lesson is None:
            return self.score, None
        classifier = teach(lesson, self._samples, self._survey.detector.cut, tick)
        return classifier.score(self._features, self.score, marks, tick), lesson


def _with_nan(image: Image) -> Array:
    if image.missing is not None:
        image.values[image.missing] = np.nan  # The values are a private copy.
    return image.values


def _spans(length: int) -> list[slice]:
    count = math.ceil(length / _TILE)
    edges = [length * k // count // 2 * 2 for k in range(count)] + [length]
    return [slice(start, stop) for start, stop in pairwise(edges)]
