"""A survey of a pair: its alignment and its detector, estimated once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_proximal._core import Array, Callback, Mask, note, warn
from napari_proximal.change._filters import reach
from napari_proximal.change._ticks import Tick, ticker
from napari_proximal.change.alignment import (
    Box,
    Clouds,
    Dates,
    Light,
    MaskedDate,
    PairPatch,
    Readable,
    register,
    widened,
    with_residuals,
    without_collar,
    without_gaps,
)
from napari_proximal.change.evidence import (
    PRESETS,
    Detector,
    LookFor,
    RadarDate,
    Tones,
    calibrate,
    open_window,
    share_their_grain,
)
from napari_proximal.change.learning import (
    FEATURE_REACH,
    FeatureSource,
    Groups,
    Samples,
    cell_scores,
    describe,
)


class Piece(NamedTuple):
    """The results for one box. `polarity` tells the direction of a region from its outline."""

    score: Array
    polarity: Array


@dataclass(frozen=True)
class PairSurvey:
    """All that is needed to compare any part of a pair. It can be sent to another process."""

    dates: Dates
    detector: Detector

    @property
    def clouds(self) -> tuple[Clouds, ...]:
        return tuple(one for one in self.dates.corrections if isinstance(one, Clouds))

    def compare(self, box: Box, tick: Tick) -> Piece:
        patch, inner = self._around(box, self.detector.halo)
        planes = self.detector.open(patch, tick)
        return Piece(
            self.detector.score(planes)[inner].copy(), self.detector.polarity(planes)[:, *inner]
        )

    def difference(self, box: Box) -> Array:
        """The signed difference of the dates as they were measured, whatever their light."""
        padded, inner = widened(box, reach(self.detector.difference.sigma), self.dates.before.size)
        patch = replace(self.dates, corrections=self.clouds).patch(*padded)
        return self.detector.difference(patch.before, patch.after, patch.valid)[inner]

    def describe(self, box: Box, tones: Tones, tick: Tick) -> Array:
        """The features of a box that starts at even coordinates, with the dates in `tones`."""
        halo = self.detector.halo + (0 if self.detector.cell else FEATURE_REACH)
        patch, inner = self._around(box, halo)
        return self._described(patch, tones, tick)[0][:, *in_cells(inner)].copy()

    def samples(self, tones: Tones, tick: Tick) -> Samples:
        """The parts of the scene to learn with."""
        parts, scores, boxes = [], [], []
        for patch in self.dates.samples():
            features, groups, local, score = self._described(patch, tones, tick)
            (top, left), (height, width) = patch.origin, score.shape
            parts.append(features)
            scores.append(cell_scores(score))
            boxes.append(np.s_[top : top + height, left : left + width])
        return Samples(parts, groups, local, scores, boxes, self.detector.cut)

    def _described(
        self, patch: PairPatch, tones: Tones, tick: Tick
    ) -> tuple[Array, Groups, Mask, Array]:
        planes = self.detector.open(patch, tick)
        score, window = self.detector.score(planes), planes.window
        if tones is not self.detector.tones:
            window = open_window(patch, tones, window.weight, None, self.detector.lean)
        return *describe(FeatureSource(window, planes, score), tick), score

    def _around(self, box: Box, halo: int) -> tuple[PairPatch, Box]:
        """The dates with a margin, and where the box lies in them."""
        padded, inner = [], []
        # The cells along the edge of the scene are wider by up to a half.
        slack = self.detector.cell // 2
        for span, size in zip(box, self.dates.before.size, strict=True):
            start, stop = span.start - halo, span.stop + halo
            start = 0 if start < slack else start
            padded.append(slice(start, size if stop > size - slack else stop))
            inner.append(slice(span.start - start, span.stop - start))
        return self.dates.patch(*padded), (inner[0], inner[1])


def in_cells(box: Box) -> Box:
    """The cells of 2×2 pixels that cover a box."""
    rows, columns = (slice(span.start // 2, (span.stop + 1) // 2) for span in box)
    return rows, columns


def survey_pair(
    before: Readable, after: Readable, options: Mapping[str, Any], on_step: Callback | None
) -> tuple[PairSurvey, dict[str, Any], Piece | None]:
    """Align and calibrate by the options of `detect_changes`.

    Returns the survey, the estimated settings, and the results for the whole pair if it was small
    enough to be its own sample.
    """
    if options["collar"]:
        before = without_gaps(without_collar(before, "first"), "first")
        after = without_gaps(without_collar(after, "second"), "second")
    for name, keeps in (("exclude", False), ("aoi", True)):
        if options[name] is not None:
            before = MaskedDate(before, options[name], keeps)
    roles = (None,) * min(len(date.floats(slice(0, 1), slice(0, 1))) for date in (before, after))
    look = LookFor.parse(options["look_for"], roles)
    if options["method"] != "auto" and (look.name != "any" or options["min_difference"]):
        raise ValueError("look_for and min_difference compare one quantity. Leave method at auto.")
    if look.is_measurement and options["sensor"] == "sar":
        raise ValueError(f"Radar does not measure {look.name}. Look for darker or brighter.")
    given = "optical" if look.is_measurement else options["sensor"]
    dates, sensor = _aligned(before, after, given, options, on_step)
    look = LookFor.parse(options["look_for"], roles, radar=sensor == "sar")
    if options["look_for"] in PRESETS:
        note(f"With no index to read, what got {look.name} is taken for a {options['look_for']}.")
    tick, patches = ticker(on_step, "Weighing the evidence", 100), []
    dates = replace(
        dates, alignment=with_residuals(dates.before, dates.after, dates.alignment, tick)
    )
    for patch in dates.samples():
        tick()
        patches.append(patch)
    may_be_cloudy = sensor == "optical" and options["clouds"] and look.name != "height"
    if may_be_cloudy and (clouds := Clouds.fit(dates, patches, tick)):
        warn(
            f"Likely cloud and its shadow cover {max(clouds.hidden.mean(), 0.01):.0%} of the "
            "scene, and were left out as not seen. If that is ground, turn this off "
            "(clouds=False)."
        )
        dates = replace(dates, corrections=(clouds,))
        patches = list(dates.samples())
    keeps_units = look.is_measurement or options["min_difference"]
    if sensor == "optical" and not keeps_units and (light := Light.fit(patches)):
        dates = replace(dates, corrections=(*dates.corrections, light))
        patches = list(map(light, patches))
    calibration = calibrate(dates, patches, look, options, tick)
    planes, score = calibration.samples[0]
    whole = (
        Piece(score, calibration.detector.polarity(planes))
        if score.shape == tuple(before.size)
        else None
    )
    transform = dates.alignment.transform if options["align"] else None
    settled = {"sensor": sensor, "transform": transform}
    return PairSurvey(dates, calibration.detector), calibration.settings | settled, whole


def _aligned(
    before: Readable,
    after: Readable,
    sensor: str,
    options: Mapping[str, Any],
    on_step: Callback | None,
) -> tuple[Dates, str]:
    """The dates as they are to be compared, and their sensor."""
    tick = ticker(on_step, "Aligning", 120)
    may_be_radar = sensor == "auto" and options["method"] == "auto"
    if sensor == "sar" or may_be_radar:
        first, second = RadarDate.of(before), RadarDate.of(after)
        if sensor == "sar" or (first.speckled and second.speckled):
            dates = Dates(first, second, register(first, second, options, tick, speckled=True))
            plain = replace(dates, before=before, after=after)
            if sensor == "sar" or not share_their_grain(next(plain.samples())):
                units = {"decibels" if d.decibels else "linear units" for d in (first, second)}
                way_out = (
                    " If they are not radar, set the sensor to optical." if may_be_radar else ""
                )
                note(
                    f"The dates were compared as radar in {' and '.join(sorted(units))}, by their "
                    f"ratio.{way_out}"
                )
                return dates, "sar"
    return Dates(before, after, register(before, after, options, tick)), "optical"
