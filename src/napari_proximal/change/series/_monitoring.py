"""From the images of a series, wherever they are kept, to its map."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from napari_proximal._core import (
    Callback,
    Remarks,
    listening,
    note,
    run_together,
    thread_count,
    with_remarks,
)
from napari_proximal.change._ticks import ticker
from napari_proximal.change.alignment import Box
from napari_proximal.change.series._by_pairs import ByPairs
from napari_proximal.change.series._by_steps import BySteps, Runner
from napari_proximal.change.series._changes import DatedChanges
from napari_proximal.change.series._comparison import CUT, SeriesComparison
from napari_proximal.change.series._series import Acquisition, Series

# Up to this many days are too few to learn the seasons from, or a pixel's own noise.
MOST_BY_PAIRS = 6
TILES_AT_ONCE = 4


def monitor(
    dates: Sequence[Acquisition],
    roles: Sequence[str | None],
    options: Mapping[str, Any],
    on_step: Callback | None,
    run: Runner | None = None,
) -> DatedChanges:
    """`options` are all those of `monitor_changes`, checked. `run` does the tiles."""
    with listening() as heard:
        series = Series.of(dates, roles, options, on_step)
        first, *_, last = days = series.observations
        is_few = options["method"] == "auto" and len(days) <= MOST_BY_PAIRS
        comparison: SeriesComparison
        if is_few or options["method"] == "pairs":
            note(f"{len(days)} days from {first.day} to {last.day} were compared pair by pair.")
            comparison = ByPairs(series, options, on_step)
        else:
            note(f"{len(days)} days from {first.day} to {last.day} were searched for steps.")
            comparison = BySteps(series, options, run or partial(_on_threads, on_step), on_step)
    comparison.remarks = with_remarks(Remarks(), *heard)
    estimates = comparison.settings | {"threshold": CUT, "persistence": comparison.persistence}
    settings = {name: estimates.get(name) if one is None else one for name, one in options.items()}
    settings |= {"sensor": series.sensor, "look_for": str(series.look_for)}
    found = comparison.automatic
    return DatedChanges(found.score, settings, comparison, _dating=found.dating)._finished(on_step)


def _on_threads(
    on_step: Callback | None,
    work: Callable[[Box], Any],
    boxes: Sequence[Box],
    keep: Callable[[Box, Any], Any],
) -> None:
    count = min(thread_count(), TILES_AT_ONCE)
    tick = ticker(on_step, "Searching for steps", len(boxes) / count)
    for start in range(0, len(boxes), count):
        tick()
        batch = boxes[start : start + count]
        for box, found in zip(batch, run_together(work, [(box,) for box in batch]), strict=True):
            keep(box, found)
