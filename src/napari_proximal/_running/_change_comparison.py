"""Two dates compared tile by tile, with the results on disk."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, thread_count, working_dtype
from napari_proximal._running._graph import Keep, run_tiles, stop_requested
from napari_proximal._running._store import SceneStore
from napari_proximal._running._tiles import ALIGNMENT, Tile, Window, plan_tiles
from napari_proximal.change import (
    REACH,
    Classifier,
    Lesson,
    PairComparison,
    PairSurvey,
    Piece,
    Samples,
    Tones,
    in_cells,
    read_aligned,
    study,
    ticker,
)
from napari_proximal.io import PathLike, Raster

_SIDE = 1280
# What the tiles being compared may hold together, and what one takes for each pixel and band.
_MEMORY = 2.6 * 2**30
_BYTES_A_PIXEL, _BYTES_A_VALUE = 90, 50


def _compare(survey: PairSurvey, tile: Tile) -> Piece:
    return survey.compare(tile.core, ticker(stop_requested, ""))


def _difference(survey: PairSurvey, tile: Tile) -> Array:
    return survey.difference(tile.core)


def _describe(survey: PairSurvey, tones: Tones, tile: Tile) -> Array:
    return survey.describe(tile.core, tones, ticker(stop_requested, ""))


class ComparisonOnDisk(PairComparison):
    """The dates are read on the `scheduler`. Later passes read the stores, and so stay local."""

    def __init__(
        self,
        before: Raster,
        after: Raster,
        after_axis: int | None,
        options: Mapping[str, Any],
        side: int | None,
        scheduler: Any,
        folder: PathLike | None,
        on_step: Callback | None,
    ) -> None:
        self.size, self._scheduler, self._folder = before.size, scheduler, folder
        self._dtype, self._after, self._after_axis = working_dtype(before.stored), after, after_axis
        # Before the long work, so that a lack of room is known at once.
        self._score = self.store(self._dtype)
        super().__init__(before, after, options, on_step)
        self._whole, planes = None, self.survey.detector.polarity_planes
        self._polarity = SceneStore((planes, *self.size), np.int8, folder, "nearest")

        bands, halo = max(before.bands, after.bands), self.survey.detector.halo
        depth = _BYTES_A_PIXEL + _BYTES_A_VALUE * min(bands, 8) + 16 * max(bands - 8, 0)
        side = side or int(np.clip(math.sqrt(_MEMORY / 2 / depth) - 2 * halo, 256, _SIDE))
        self._workers = int(np.clip(_MEMORY / depth / (side + 2 * halo) ** 2, 1, thread_count()))
        self.tiles = _plan(self.size, side)

        def keep(tile: Tile, piece: Piece) -> None:
            self._score.write(*tile.core, piece.score)
            self._polarity.write(*tile.core, piece.polarity)

        stage = f"Comparing {len(self.tiles)} tiles"
        self.each_tile(partial(_compare, self.survey), keep, on_step, stage, scheduler)
        self.score = self._score.lazy(None)

    def store(self, dtype: Any, reduce: Any = "mean") -> SceneStore:
        """Room for one plane of the scene."""
        return SceneStore((1, *self.size), dtype, self._folder, reduce)

    def each_tile(
        self,
        work: Callable[[Tile], Any],
        keep: Keep,
        on_step: Callback | None,
        stage: str,
        scheduler: Any = None,
    ) -> list[Any]:
        """Run `work` on the `scheduler` or else on local threads, and `keep` each result."""
        return run_tiles(work, self.tiles, keep, scheduler, on_step, stage, self._workers)

    @cached_property
    def aligned(self) -> Any:
        def resample(tile: Tile) -> Array:
            origin = tuple(span.start for span in tile.core)
            shape = tuple(span.stop - span.start for span in tile.core)
            return read_aligned(self._after, self.alignment, origin, shape)

        dtype = working_dtype(self._after.stored)
        store = SceneStore((self._after.bands, *self.size), dtype, self._folder)
        self.each_tile(resample, store.keep, None, "Resampling")
        return store.lazy(self._after_axis)

    @cached_property
    def difference(self) -> Any:
        store, work = self.store(self._dtype), partial(_difference, self.survey)
        self.each_tile(work, store.keep, None, "Subtracting", self._scheduler)
        return store.lazy(None)

    def polarity(self, box: Window) -> Array:
        return np.ascontiguousarray(self._polarity.read(*box))

    def _describe(self, tones: Tones, samples: Samples, on_step: Callback | None) -> SceneStore:
        shape = (len(samples.parts[0]), *((n + 1) // 2 for n in self.size))
        store = SceneStore(shape, np.uint8, self._folder, "nearest")

        def keep(tile: Tile, features: Array) -> None:
            store.write(*in_cells(tile.core), features)

        describe = partial(_describe, self.survey, tones)
        self.each_tile(describe, keep, on_step, "Describing the scene", self._scheduler)
        return store

    def _study(self, marks: Array, features: SceneStore, samples: Samples) -> Lesson | None:
        usable = marks.copy()
        for tile in self.tiles:
            if usable[tile.core].any():
                usable[tile.core][np.isnan(self._score.read(*tile.core)[0])] = 0
        return study(usable, lambda *cells: self._pick(features, *cells), samples)

    def _classify(
        self,
        classifier: Classifier,
        features: SceneStore,
        marks: Array | None,
        on_step: Callback | None,
    ) -> tuple[Any, Any]:
        stores = [self.store(self._dtype)]
        stores += [] if classifier.only_class else [self.store(np.uint8, "nearest")]

        def classify(tile: Tile) -> list[Array]:
            near, tick = None if marks is None else marks[tile.padded], ticker(stop_requested, "")
            cells, automatic = features.read(*in_cells(tile.padded)), self._score.read(*tile.padded)
            planes = [classifier.score(cells, automatic[0], near, tick)]
            if not classifier.only_class:
                planes.append(classifier.likeliest(cells, planes[0].shape, tick))
            return [plane[tile.inner] for plane in planes]

        def keep(tile: Tile, planes: list[Array]) -> None:
            for store, plane in zip(stores, planes, strict=True):
                store.keep(tile, plane)

        self.each_tile(classify, keep, on_step, "Applying what was learnt")
        return stores[0].lazy(None), classifier.only_class or stores[1]

    def _pick(self, features: SceneStore, rows: Array, columns: Array) -> Array:
        picked = np.empty((features.shape[0], len(rows)), np.uint8)
        blocks = np.c_[rows, columns] // ALIGNMENT * ALIGNMENT
        for top, left in np.unique(blocks, axis=0).tolist():
            inside = (blocks == (top, left)).all(1)
            block = features.read(slice(top, top + ALIGNMENT), slice(left, left + ALIGNMENT))
            picked[:, inside] = block[:, rows[inside] - top, columns[inside] - left]
        return picked


def _plan(size: tuple[int, int], side: int) -> list[Tile]:
    """Tiles planned on the grid of the features, so that both stores get aligned blocks."""
    tiles = []
    for half in plan_tiles(((size[0] + 1) // 2, (size[1] + 1) // 2), side // 2, 0):
        rows, columns = (
            slice(2 * span.start, min(2 * span.stop, length))
            for span, length in zip(half.core, size, strict=True)
        )
        core: Window = (rows, columns)
        tiles.append(Tile(core, core).widened(REACH, size))
    return tiles
