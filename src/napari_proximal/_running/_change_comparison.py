"""Two dates compared tile by tile, with the results on disk."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, thread_count
from napari_proximal._running._graph import Keep, run_tiles, stop_requested
from napari_proximal._running._source import Source
from napari_proximal._running._store import SceneStore
from napari_proximal._running._tiles import ALIGNMENT, Tile, Window, plan_tiles
from napari_proximal.change import (
    REACH,
    Lesson,
    Piece,
    Survey,
    in_cells,
    read_aligned,
    study,
    survey_pair,
    teach,
    ticker,
)
from napari_proximal.io import PathLike

_SIDE = 2048
# What the tiles being compared may hold together, and what one takes for each pixel and band.
_MEMORY = 2.6 * 2**30
_BYTES_A_PIXEL, _BYTES_A_VALUE = 90, 50


@dataclass(frozen=True)
class _Compare:
    survey: Survey
    with_features: bool

    def __call__(self, tile: Tile) -> Piece:
        return self.survey.compare(tile.core, ticker(stop_requested, ""), self.with_features)


class ComparisonOnDisk:
    """The automatic score of a scene, and what is needed to learn a better one.

    The dates are compared on the `scheduler`. Later passes read the stores, and so stay local.
    """

    def __init__(
        self,
        before: Source,
        after: Source,
        options: Mapping[str, Any],
        side: int | None,
        scheduler: Any,
        folder: PathLike | None,
        on_step: Callback | None,
    ) -> None:
        self.size, self._scheduler, self._folder = before.size, scheduler, folder
        self._dtype, self._after = before.dtype, after
        self._after_axis = options["channel_axis"] if after.array.ndim > 2 else None
        # Before the long work, so that a lack of room is known at once.
        self._score, self.lean = self.store(before.dtype), self.store(np.int8, "nearest")
        self._survey, self.settings, self._samples, _ = survey_pair(before, after, options, on_step)
        self.alignment = self._survey.dates.alignment

        bands, halo = max(before.channels, after.channels), self._survey.detector.halo
        depth = _BYTES_A_PIXEL + _BYTES_A_VALUE * min(bands, 8) + 16 * max(bands - 8, 0)
        side = side or int(np.clip(math.sqrt(_MEMORY / 2 / depth) - 2 * halo, 256, _SIDE))
        self._workers = int(np.clip(_MEMORY / depth / (side + 2 * halo) ** 2, 1, thread_count()))
        self.tiles = _plan(self.size, side)
        self._features: SceneStore | None = None
        self._describing = threading.Lock()

        def keep(tile: Tile, piece: Piece) -> None:
            self._score.write(*tile.core, piece.score)
            self.lean.write(*tile.core, piece.lean)

        self._compare(False, keep, on_step, f"Comparing {len(self.tiles)} tiles")
        self.score = self._score.lazy(None)

    def store(self, dtype: Any, reduce: Any = "mean") -> SceneStore:
        """Room for one plane of the scene."""
        return SceneStore((1, *self.size), dtype, self._folder, reduce)

    def each_tile(
        self, work: Callable[[Tile], Any], keep: Keep, on_step: Callback | None, stage: str
    ) -> list[Any]:
        """Run `work` on local threads, and `keep` each result."""
        return run_tiles(
            work, self.tiles, keep, on_step=on_step, stage=stage, workers=self._workers
        )

    def _compare(
        self, with_features: bool, keep: Keep, on_step: Callback | None, stage: str
    ) -> None:
        work, where = _Compare(self._survey, with_features), self._scheduler
        run_tiles(
            work,
            self.tiles,
            keep,
            scheduler=where,
            on_step=on_step,
            stage=stage,
            workers=self._workers,
        )

    @cached_property
    def aligned(self) -> Any:
        def resample(tile: Tile) -> Array:
            origin = tuple(span.start for span in tile.core)
            shape = tuple(span.stop - span.start for span in tile.core)
            return read_aligned(self._after, self.alignment, origin, shape)

        store = SceneStore((self._after.channels, *self.size), self._after.dtype, self._folder)
        self.each_tile(resample, store.keep, None, "Resampling")
        return store.lazy(self._after_axis)

    def learn(
        self, marks: Array | None, applied: Lesson | None, on_step: Callback | None
    ) -> tuple[Any, Lesson | None]:
        lesson = applied
        if applied is not None:
            applied.check_fits(len(self._samples[0].features))
        if marks is not None and marks.any():
            features = self._described(on_step)
            lesson = study(
                self._usable(marks), lambda *cells: self._pick(features, *cells), applied
            )
        if lesson is None:
            return self.score, None
        features, tick = self._described(on_step), ticker(on_step, "Learning from the marks")
        classifier = teach(lesson, self._samples, self._survey.detector.cut, tick)

        def classify(tile: Tile) -> Array:
            near = None if marks is None else marks[tile.padded]
            cells, automatic = features.read(*in_cells(tile.padded)), self._score.read(*tile.padded)
            score = classifier.score(cells, automatic[0], near, ticker(stop_requested, ""))
            return score[tile.inner]

        store = self.store(self._dtype)
        self.each_tile(classify, store.keep, on_step, "Applying what was learnt")
        return store.lazy(None), lesson

    def _described(self, on_step: Callback | None) -> SceneStore:
        """The features of the scene. They are large, so they wait for the first mark."""
        with self._describing:
            if self._features is None:
                shape = (len(self._samples[0].features), *((n + 1) // 2 for n in self.size))
                store = SceneStore(shape, np.uint8, self._folder, "nearest")

                def keep(tile: Tile, piece: Piece) -> None:
                    store.write(*in_cells(tile.core), piece.features)

                self._compare(True, keep, on_step, "Describing the scene")
                self._features = store
            return self._features

    def _usable(self, marks: Array) -> Array:
        usable = marks.copy()
        for tile in self.tiles:
            if usable[tile.core].any():
                usable[tile.core][np.isnan(self._score.read(*tile.core)[0])] = 0
        return usable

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
