"""Handing a change map over: its rasters, its regions and a report."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Callback, CancelledError, Progress, cancels
from napari_proximal.change import Review
from napari_proximal.io._atomic import PathLike, atomic_folder
from napari_proximal.io.rasters import FileArray, Georeference, Profile, write_raster
from napari_proximal.io.reports import Date, tabulate, write_csv, write_geojson, write_page

CHANGE_FILES = ("score.tif", "mask.tif", "regions.geojson", "regions.csv", "report.html")
_STRIP = 1024


def export_changes(
    folder: PathLike,
    changes: Any,
    before: Any,
    *,
    georeference: Georeference | None = None,
    names: tuple[str, str] = ("before", "after"),
    review: Review | None = None,
    overwrite: bool = False,
    on_step: Callback | None = None,
) -> list[Path]:
    """Write all of CHANGE_FILES into `folder`, or none.

    `changes` is what was detected, whole or in tiles, on the first date `before`, whose grid is
    `georeference`. `review` adds the decisions and the notes.
    """

    def report(stage: str, fraction: float) -> None:
        if cancels(on_step, Progress(fraction=fraction, stage=stage)):
            raise CancelledError

    review = review or Review(changes.score.shape)
    with (
        atomic_folder(folder, CHANGE_FILES, overwrite=overwrite) as stage,
        tempfile.TemporaryDirectory(dir=stage) as scratch,
    ):
        labels = changes.labels
        if not isinstance(labels, np.ndarray):
            labels = _in_file(labels, Path(scratch) / "labels", report)
        profile = Profile(georeference, band_names=("change score",))
        write_raster(stage / "score.tif", changes.score, profile, on_step=on_step)
        profile = Profile(georeference, masked=True, band_names=("changed",))
        mask = _Mask(labels, changes.score)
        write_raster(stage / "mask.tif", mask, profile, dtype=np.uint8, on_step=on_step)

        entries = review.entries(changes.regions, labels)
        rows = tabulate(entries, georeference)
        found = len(changes.regions)
        write_csv(stage / "regions.csv", rows[:found], georeference)
        write_geojson(stage / "regions.geojson", entries[:found], rows, georeference, report)
        axis = changes.settings.get("channel_axis")
        dates = [
            Date(name, pixels, axis, report)
            for name, pixels in zip(names, (before, changes.aligned), strict=True)
        ]
        write_page(stage / "report.html", changes, review, dates, entries, rows, labels, report)
    return [Path(folder) / name for name in CHANGE_FILES]


def _in_file(labels: Any, path: Path, report: Callable[[str, float], None]) -> FileArray:
    """Lazy labels in a plain file, from which thousands of small windows are quickly read."""
    with path.open("wb") as stream:
        for top in range(0, len(labels), _STRIP):
            report("Gathering the regions", top / len(labels))
            stream.write(np.ascontiguousarray(labels[top : top + _STRIP], np.int32).data)
    return FileArray(path, 0, labels.shape, np.dtype(np.int32))


class _Mask:
    """1 in the regions, 0 outside, and NaN where nothing was compared; made a block at a time."""

    dtype = np.dtype(np.float32)
    ndim = 2

    def __init__(self, labels: Any, score: Any) -> None:
        self._labels, self._score, self.shape = labels, score, labels.shape

    def __getitem__(self, window: Any) -> Any:
        compared = ~np.isnan(np.asarray(self._score[window]))
        return np.where(compared, self._labels[window] > 0, np.float32(np.nan))
