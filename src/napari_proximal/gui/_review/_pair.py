"""From two layers to a change map. All of this runs in a worker thread."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Mask, Progress
from napari_proximal._running import needs_tiling
from napari_proximal.change import Lesson, Patch, Review, Window, detect_changes
from napari_proximal.gui._layers import Source
from napari_proximal.io import SavedDate, SavedReview, as_raster, common_ground, fingerprint

# A review keeps its own copy of a date up to this many bytes: a small one, or one with no file.
_KEPT_ANYWAY, _KEPT_FOR_WANT_OF_A_FILE = 2**23, 2**28


@dataclass(frozen=True, eq=False)
class Pair:
    """Two dates on the ground that they share: `window` of the first. Lazy if `is_scene`."""

    sources: tuple[Source, Source]
    window: Window
    before: Any = field(repr=False)
    after: Any = field(repr=False)
    is_scene: bool
    is_regridded: bool

    @classmethod
    def read(cls, first: Source, second: Source) -> "Pair":
        window = slice(0, first.shape[0]), slice(0, first.shape[1])
        regridded = None
        if first.georeference is not None and second.georeference is not None:
            rasters = [
                as_raster(date.lazy(), date.georeference, date.channel_axis, f"“{date.name}”")
                for date in (first, second)
            ]
            shared, brought = common_ground(*rasters)
            regridded = None if brought is rasters[1] else brought
            assert shared.georeference is not None
            corner = first.georeference.to_pixel(*shared.georeference.to_map(0, 0))
            top, left = (round(float(along)) for along in corner)
            window = slice(top, top + shared.size[0]), slice(left, left + shared.size[1])
        ground = first.crop(window)
        sizes = ground.shape, (second.shape if regridded is None else ground.shape)
        is_scene = any(
            needs_tiling((*size, date.channels), -1, "detect_changes")
            for size, date in zip(sizes, (first, second), strict=True)
        )
        read = Source.lazy if is_scene else Source.array
        if regridded is None:
            after = read(second)
        else:
            after = _lazily(regridded) if is_scene else regridded[...]
            after = after[0] if second.channel_axis is None else after.transpose(1, 2, 0)
        return cls((first, second), window, read(ground), after, is_scene, regridded is not None)

    @property
    def ground(self) -> Source:
        """The part of the first date on which every result lies."""
        return self.sources[0].crop(self.window)

    @property
    def channel_axis(self) -> int | None:
        return self.sources[0].channel_axis or self.sources[1].channel_axis

    def carry(self, tie_points: Array) -> Array:
        """Tie points on the two layers, as points of `before` and `after`."""
        here, there = tie_points[:, :2] - [part.start for part in self.window], tie_points[:, 2:]
        if self.is_regridded:
            grid = self.ground.georeference
            on_map = self.sources[1].georeference.to_system(grid.crs, *there.T)
            there = np.transpose(grid.to_pixel(*on_map))
        return np.hstack([here, there])

    def detect(self, options: dict[str, Any], on_step: Callback) -> Any:
        run: Callable[..., Any] = detect_changes
        if self.is_scene:
            from napari_proximal._running import detect_changes_in_scene

            run = detect_changes_in_scene
        options = options | {"channel_axis": self.channel_axis}
        return run(self.before, self.after, **options, on_step=on_step)


def _lazily(raster: Any) -> Any:
    import dask.array as da

    meta = np.empty((0, 0, 0), raster.dtype)
    return da.from_array(raster, (-1, 1024, 1024), name=False, fancy=False, meta=meta)


def shape_of(source: Source) -> tuple[int, ...]:
    return source.shape if source.channel_axis is None else (*source.shape, source.channels)


def is_date(source: Source, date: SavedDate) -> bool:
    return shape_of(source) == date.shape and fingerprint(source.lazy()) == date.fingerprint


def _describe(source: Source, path: str | None) -> SavedDate:
    lazy = source.lazy()
    is_whole = math.prod(source.data.shape[: len(source.window)]) <= math.prod(lazy.shape)
    file = Path(path).absolute() if path and is_whole and Path(path).exists() else None
    is_kept = lazy.nbytes <= (_KEPT_ANYWAY if file else _KEPT_FOR_WANT_OF_A_FILE)
    return SavedDate(
        name=source.name,
        shape=shape_of(source),
        fingerprint=fingerprint(lazy),
        path=file,
        georeference=source.georeference,
        contrast=source.look.get("contrast_limits"),
        rgb=source.rgb,
        pixels=np.array(_filled(source.array())) if is_kept else None,
    )


def _filled(pixels: Array) -> Array:
    return np.ma.filled(pixels.astype(float), np.nan) if np.ma.is_masked(pixels) else pixels


@dataclass(frozen=True, eq=False)
class Detection:
    """A finished run: the map before any mark, the map after them, and what to save."""

    pair: Pair
    unmarked: Any
    learnt: Any
    saved: SavedReview
    continues: bool


@dataclass(frozen=True, eq=False)
class Request:
    """What to detect. The marks of `earlier` carry over if it was made on the same dates."""

    sources: tuple[Source, Source]
    paths: tuple[str | None, str | None]
    options: dict[str, Any]
    exclude: Callable[[], Mask] | None = None
    tie_points: Array | None = None
    earlier: SavedReview | None = None
    lesson: Lesson | None = None
    must_continue: bool = False

    def run(self, on_step: Callback) -> Detection:
        on_step(Progress(stage="Reading the dates"))
        pair = Pair.read(*self.sources)
        dates = tuple(map(_describe, self.sources, self.paths))
        rows, columns = pair.ground.shape
        saved = SavedReview(dates, {}, Review((rows, columns)), applied=self.lesson)
        earlier = self.earlier if self._continues(saved) else None
        if earlier is not None:
            saved = replace(saved, review=earlier.review, applied=self.lesson or earlier.applied)

        options = dict(self.options)
        if self.exclude is not None:
            excluded = self.exclude()
            saved = replace(saved, exclude=Patch.of(excluded, 1))
            options["exclude"] = excluded[pair.window] if saved.exclude else None
        if self.tie_points is not None and options.get("align", True):
            saved = replace(saved, tie_points=self.tie_points)
            options["tie_points"] = pair.carry(self.tie_points)
        unmarked = pair.detect(options, on_step)
        alignment = earlier.alignment if earlier and self.must_continue else unmarked.alignment
        saved = replace(saved, alignment=str(alignment))
        if saved.applied is not None:
            unmarked = unmarked.apply(saved.applied, on_step)
        learnt = learn(unmarked, saved.review, on_step)
        return Detection(pair, unmarked, learnt, saved, earlier is not None)

    def _continues(self, saved: SavedReview) -> bool:
        if self.earlier is None:
            return False
        for then, now in zip(self.earlier.dates, saved.dates, strict=True):
            if (then.shape, then.fingerprint) != (now.shape, now.fingerprint):
                if self.must_continue:
                    raise ValueError(
                        f"“{now.name}” is not the image that this review was made on. Open the "
                        "original (with the same bands), then open the review again."
                    )
                return False
        if self.must_continue and self.earlier.review.shape != saved.review.shape:
            raise ValueError("The dates no longer share the ground that this review was made on.")
        return self.earlier.review.shape == saved.review.shape


def learn(unmarked: Any, review: Review, on_step: Callback) -> Any:
    return unmarked.refine(review.marks(), on_step) if review.patches else unmarked


def plain_settings(changes: Any) -> dict[str, Any]:
    """The settings of a map, without the arrays that a review stores on their own."""
    return {k: v for k, v in changes.settings.items() if k not in ("exclude", "tie_points")}
