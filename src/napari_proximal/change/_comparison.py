"""Two compared dates, wherever their results are kept, and those kept in memory."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    Remarks,
    StepRecord,
    listening,
    run_together,
    thread_count,
    with_remarks,
)
from napari_proximal.change._methods import LEARNT, cut_method, pair_method, step_record
from napari_proximal.change._survey import Piece, in_cells, survey_pair
from napari_proximal.change._ticks import ticker
from napari_proximal.change.alignment import Box, Readable, read_aligned
from napari_proximal.change.evidence import Tones
from napari_proximal.change.learning import Classifier, Lesson, Samples, carry, study, teach
from napari_proximal.change.review import CHANGED, UNCLASSIFIED

_TILE, _AT_ONCE = 1100, 4


class Learnt(NamedTuple):
    """`classes` is the class that each pixel would have were it changed, or the only class."""

    score: Any
    classes: Any
    lesson: Lesson | None
    warnings: tuple[str, ...] = ()


class PairComparison(ABC):
    """The automatic score of a pair, and what is needed to learn a better one.

    Features are large and slow to make, so they wait for the first mark.
    """

    score: Any

    def __init__(
        self,
        before: Readable,
        after: Readable,
        options: Mapping[str, Any],
        on_step: Callback | None,
    ) -> None:
        with listening() as heard:
            self.survey, self.settings, self._whole = survey_pair(before, after, options, on_step)
        self._asked = dict(options)
        self.remarks = with_remarks(Remarks(), *heard)
        self.alignment, self.cut = self.survey.dates.alignment, self.survey.detector.cut
        self._lock = threading.Lock()
        self._carried: tuple[Lesson | None, Tones, Samples, tuple[str, ...]] | None = None
        self._described: tuple[Tones, Any] | None = None

    @property
    @abstractmethod
    def aligned(self) -> Any: ...

    @property
    @abstractmethod
    def difference(self) -> Any: ...

    @abstractmethod
    def polarity(self, box: Box) -> Array:
        """What `measure` tells directions from."""

    @abstractmethod
    def _describe(self, tones: Tones, samples: Samples, on_step: Callback | None) -> Any:
        """The features of the whole pair."""

    @abstractmethod
    def _study(self, marks: Array, features: Any, samples: Samples) -> Lesson | None: ...

    @abstractmethod
    def _classify(
        self, classifier: Classifier, features: Any, marks: Array | None, on_step: Callback | None
    ) -> tuple[Any, Any]:
        """The score and the classes."""

    def record(self, settings: Mapping[str, Any], has_learnt: bool) -> StepRecord:
        """That of a map which was cut by these `settings`."""
        moved = [k for k in ("threshold", "min_area") if settings[k] != self.settings[k]]
        asked = self._asked | {name: settings[name] for name in (*moved, "look_for")}
        said = pair_method(self.survey, asked, settings), LEARNT if has_learnt else ""
        return step_record("detect_changes", asked, settings, *said, cut_method(asked, settings))

    def learn(
        self,
        marks: Array | None,
        applied: Lesson | None,
        unclassified: bool,
        on_step: Callback | None,
    ) -> Learnt:
        """The map after `marks` and an `applied` lesson, and all that they teach."""
        untaught = Learnt(self.score, UNCLASSIFIED if unclassified else CHANGED, None)
        if applied is None and (marks is None or not marks.any()):
            return untaught
        with self._lock:
            tones, samples, warnings = self._read_for(applied, on_step)
            features = self._features(tones, samples, on_step)
        lesson = None if marks is None else self._study(marks, features, samples)
        if lesson is not None:
            lesson = replace(lesson, tones=tones, cut=self.cut)
            lesson = lesson if applied is None else lesson.after(applied)
        if (lesson := lesson or applied) is None:
            return untaught
        tick = ticker(on_step, "Learning from the marks")
        carried = 0 if applied is None else applied.changed_strokes
        classifier = teach(lesson, samples, marks, unclassified, tick, carried, not warnings)
        return Learnt(*self._classify(classifier, features, marks, on_step), lesson, warnings)

    def _features(self, tones: Tones, samples: Samples, on_step: Callback | None) -> Any:
        if self._described is None or self._described[0] is not tones:
            self._described = tones, self._describe(tones, samples, on_step)
        return self._described[1]

    def _read_for(
        self, applied: Lesson | None, on_step: Callback | None
    ) -> tuple[Tones, Samples, tuple[str, ...]]:
        """The normalisation that suits `applied`, the samples under it, and any warning."""
        if self._carried is None or self._carried[0] is not applied:
            tick, own = ticker(on_step, "Describing the dates", 120), self.survey.detector.tones
            self._carried = applied, *carry(applied, own, lambda t: self.survey.samples(t, tick))
        return self._carried[1:]


class ComparisonInMemory(PairComparison):
    def __init__(
        self,
        before: Readable,
        after: Readable,
        after_axis: int | None,
        options: Mapping[str, Any],
        on_step: Callback | None,
    ) -> None:
        super().__init__(before, after, options, on_step)
        size, self._after, self._after_axis = self.alignment.shape, after, after_axis
        self._boxes: list[Box] = list(product(_spans(size[0]), _spans(size[1])))
        score, self._polarity = self._whole or self._compare_in_tiles(on_step)
        self.score = score.astype(before.floats(slice(0, 1), slice(0, 1)).dtype, copy=False)

    def _compare_in_tiles(self, on_step: Callback | None) -> Piece:
        size, planes = self.alignment.shape, self.survey.detector.polarity_planes
        score, polarity = np.empty(size, np.float32), np.empty((planes, *size), np.int8)

        def compare(box: Box) -> None:
            score[box], polarity[:, *box] = self.survey.compare(box, lambda: None)

        batch = min(thread_count(), _AT_ONCE)
        tick = ticker(on_step, "Comparing", len(self._boxes) / batch)
        for start in range(0, len(self._boxes), batch):
            tick()
            run_together(compare, [(box,) for box in self._boxes[start : start + batch]])
        return Piece(score, polarity)

    @cached_property
    def aligned(self) -> Array:
        values = read_aligned(self._after, self.alignment, (0, 0), self.score.shape)
        axis = self._after_axis
        return np.array(values[0] if axis is None else np.moveaxis(values, 0, axis), order="C")

    @cached_property
    def difference(self) -> Array:
        difference = np.empty_like(self.score)
        for box in self._boxes:
            difference[box] = self.survey.difference(box)
        return difference

    def polarity(self, box: Box) -> Array:
        return np.ascontiguousarray(self._polarity[:, *box])

    def _describe(self, tones: Tones, samples: Samples, on_step: Callback | None) -> Array:
        if self._whole:
            return samples.parts[0]
        count = len(samples.parts[0])
        features = np.empty((count, *((n + 1) // 2 for n in self.score.shape)), np.uint8)
        tick = ticker(on_step, "Describing the scene", count * len(self._boxes))
        for box in self._boxes:
            features[:, *in_cells(box)] = self.survey.describe(box, tones, tick)
        return features

    def _study(self, marks: Array, features: Array, samples: Samples) -> Lesson | None:
        usable = np.where(np.isnan(self.score), 0, marks)
        return study(usable, lambda rows, columns: features[:, rows, columns], samples)

    def _classify(
        self, classifier: Classifier, features: Array, marks: Array | None, on_step: Callback | None
    ) -> tuple[Array, Any]:
        tick = ticker(on_step, "Applying what was learnt")
        score = classifier.score(features, self.score, marks, tick)
        return score, classifier.only_class or classifier.likeliest(features, score.shape, tick)


def _spans(length: int) -> list[slice]:
    count = math.ceil(length / _TILE)
    edges = [length * k // count // 2 * 2 for k in range(count)] + [length]
    return [slice(start, stop) for start, stop in pairwise(edges)]
