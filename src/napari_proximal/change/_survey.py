"""A survey of a pair: its alignment, its detector and its samples, estimated once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_proximal._core import Array, Callback
from napari_proximal.change._filters import halve
from napari_proximal.change._ticks import Tick, ticker
from napari_proximal.change.alignment import Box, Date, Dates, MaskedDate, register
from napari_proximal.change.evidence import Detector, calibrate, gather
from napari_proximal.change.learning import Sample, describe


class Piece(NamedTuple):
    """The results for one box. `features` are in cells of 2×2 pixels, or None if not asked for."""

    score: Array
    lean: Array
    features: Array | None


@dataclass(frozen=True)
class Survey:
    """All that is needed to compare any part of a pair. It can be sent to another process."""

    dates: Dates
    detector: Detector

    def compare(self, box: Box, tick: Tick, with_features: bool) -> Piece:
        """Compare the dates in a box that starts at even coordinates."""
        padded = []
        for span, size in zip(box, self.dates.before.size, strict=True):
            start, stop = span.start - self.detector.halo, span.stop + self.detector.halo
            # The cells along the edge of the scene are wider by up to a half.
            slack = self.detector.cell // 2
            padded.append(
                slice(0 if start < slack else start, size if stop > size - slack else stop)
            )
        rows, columns = (
            slice(span.start - outer.start, span.stop - outer.start)
            for span, outer in zip(box, padded, strict=True)
        )
        window = self.detector.open(self.dates.patch(*padded))
        planes = gather(self.detector.kinds, window, tick)
        score = self.detector.score(window, planes, tick)
        features = None
        if with_features:
            features = describe(window, planes, score, tick)[:, *in_cells((rows, columns))].copy()
        lean = self.detector.lean(planes)
        return Piece(score[rows, columns].copy(), lean[rows, columns].copy(), features)


def in_cells(box: Box) -> Box:
    """The cells of 2×2 pixels that cover a box."""
    rows, columns = (slice(span.start // 2, (span.stop + 1) // 2) for span in box)
    return rows, columns


def survey_pair(
    before: Date, after: Date, options: Mapping[str, Any], on_step: Callback | None
) -> tuple[Survey, dict[str, Any], list[Sample], Piece | None]:
    """Align and calibrate by the options of `detect_changes`.

    Returns the survey, the estimated settings, the samples to learn with, and the results for the
    whole pair if it was small enough to be its own sample.
    """
    if options["exclude"] is not None:
        before = MaskedDate(before, options["exclude"])
    dates = Dates(before, after, register(before, after, options, ticker(on_step, "Aligning", 200)))
    tick = ticker(on_step, "Weighing the evidence", 120)
    patches = []
    for patch in dates.samples():
        tick()
        patches.append(patch)
    calibration = calibrate(patches, options, tick)
    detector, samples, whole = calibration.detector, [], None
    for window, planes, score in calibration.samples:
        samples.append(Sample(describe(window, planes, score, tick), _cell_scores(score)))
        if score.shape == tuple(before.size):
            whole = Piece(score, detector.lean(planes), samples[-1].features)
    transform = dates.alignment.transform if options["align"] else None
    return Survey(dates, detector), calibration.settings | {"transform": transform}, samples, whole


def _cell_scores(score: Array) -> Array:
    known = halve((~np.isnan(score)).astype(np.float32))
    return halve(np.nan_to_num(score)) / np.where(known > 0, known, np.float32(np.nan))
