"""Two dates compared in memory."""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core.progress import Callback
from napari_proximal._core.types import Array
from napari_proximal.change._alignment import Alignment
from napari_proximal.change._lesson import Lesson


@dataclass
class Comparison:
    alignment: Alignment
    aligned: Array
    score: Array
    lean: Array

    def learn(
        self, marks: Array | None, applied: Lesson | None, on_step: Callback | None
    ) -> tuple[Array, Lesson | None]:
        if marks is None:
            return self.score, applied
        return np.where(marks > 0, 0 * self.score + marks - 1, self.score), applied

    def least_sure(
        self, score: Array, threshold: float, marks: Array | None
    ) -> tuple[int, int] | None:
        row, column = np.unravel_index(np.nanargmin(np.abs(score - threshold)), score.shape)
        return int(row), int(column)
