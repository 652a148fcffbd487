"""Change detection on a scene: regions are found in each tile, and joined across tiles."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_proximal._core import (
    Array,
    Callback,
    check_largest,
    describe,
)
from napari_proximal._running._change_comparison import ComparisonOnDisk
from napari_proximal._running._scene_job import scene_of
from napari_proximal._running._tiles import Tile
from napari_proximal.change import (
    MASKS,
    Changes,
    classify,
    count_classes,
    detect_changes,
    directions,
    label_pieces,
    measure,
    merge,
    rank,
)
from napari_proximal.io import PathLike, Pixels, Raster, with_nan


class SceneRegions(NamedTuple):
    """The ranked measures of the regions, and their images as dask arrays."""

    table: Array
    labels: Any
    mask: Any
    direction: Any


class SceneChanges(Changes):
    """`Changes` whose images are dask arrays, kept on disk for as long as they are in use."""

    _comparison: ComparisonOnDisk

    @cached_property
    def _found(self) -> SceneRegions:
        return self._find(None)

    def _find(self, on_step: Callback | None) -> SceneRegions:
        cut = self.threshold, self.min_area
        return find_regions(self._comparison, self.score, self.marks, *cut, on_step)

    def _finished(self, on_step: Callback | None, warnings: tuple[str, ...] = ()) -> Self:
        # The regions are found now, while `on_step` can report progress and cancel.
        vars(self)["_found"] = self._find(on_step)
        return super()._finished(on_step, warnings)

    def _hidden(self, unseen: Array, on_step: Callback | None) -> Any:
        lazy: Any = self.score

        def hide(tile: Tile) -> Array:
            score = lazy[tile.core].compute(scheduler="synchronous")
            return np.where(unseen[tile.core], np.nan, score)

        store = self._comparison.store(self.score.dtype)
        self._comparison.each_tile(hide, store.keep, on_step, "Leaving out unseen ground")
        return store.lazy(None)

    @cached_property
    def _ranked(self) -> tuple[Array, Any]:
        return self._found.table, self._found.labels

    @cached_property
    def mask(self) -> Any:
        return self._found.mask

    @cached_property
    def _classified(self) -> tuple[Any, Array]:
        return find_classes(self._comparison, self.labels, self._classes, self.marks)

    @cached_property
    def classes(self) -> Any:
        return self._classified[0]

    def _counts(self) -> Array:
        return self._classified[1]

    @cached_property
    def direction(self) -> Any:
        return self._found.direction


def detect_changes_in_scene(
    before: Any,
    after: Any,
    *,
    tile: int | None = None,
    scheduler: Any = None,
    folder: PathLike | None = None,
    on_step: Callback | None = None,
    **options: Any,
) -> SceneChanges:
    """`process_scene` for `detect_changes`. A region that crosses tiles is one region."""
    tool = describe(detect_changes)
    bound = tool.bind(before, after, **options)
    given = {option.name: bound[option.name] for option in tool.options}
    axes = [
        given["channel_axis"] if getattr(date, "ndim", 0) > 2 else None for date in (before, after)
    ]
    first, second = map(_finite_date, (before, after), axes, ("first date", "second date"))
    masks = {k: scene_of(given[k], None, name) for k, name in MASKS.items() if given[k] is not None}
    comparison = ComparisonOnDisk(
        first, second, axes[1], given | masks, tile, scheduler, folder, on_step
    )
    changes = SceneChanges(comparison.score, given | comparison.settings, comparison)
    return changes._finished(on_step)


def _finite_date(date: Any, channel_axis: int | None, name: str) -> Raster:
    """A date that refuses infinite and huge values as it meets them, like a tool on an image."""
    raster = scene_of(date, channel_axis, name)
    if raster.stored.kind != "f":
        return raster
    return replace(raster, pixels=partial(_finite, raster.pixels, name))


def _finite(pixels: Pixels, name: str, *window: Any) -> Array:
    values = with_nan(pixels(*window))
    if np.isinf(values).any():
        raise ValueError(
            f"The {name} has infinite values. To take them as missing, set nodata to inf, or "
            "replace them with NaN."
        )
    check_largest(values, name)
    return values


class _Survey(NamedTuple):
    """The pieces of one tile: their measures, and their labels along its four sides."""

    table: Array
    sides: dict[tuple[int, int], Array]


def find_regions(
    scene: ComparisonOnDisk,
    score: Any,
    marks: Array | None,
    threshold: float,
    min_area: int,
    on_step: Callback | None,
) -> SceneRegions:
    """Label the lazy `score` in two passes, never holding more than a few tiles of it."""

    def label(tile: Tile) -> tuple[Array, int, Array, Array | None]:
        block = score[tile.core].compute(scheduler="synchronous")
        near = None if marks is None else marks[tile.core]
        return *label_pieces(block, threshold, near), block, near

    def survey(tile: Tile) -> _Survey:
        pieces, count, block, near = label(tile)
        polarity = scene.polarity(tile.core)
        table = measure(pieces, count, block, polarity, near, _origin(tile))
        sides = {(axis, end): pieces.take(end, axis) for axis in (0, 1) for end in (0, -1)}
        return _Survey(table, sides)

    surveys = scene.each_tile(survey, lambda _, one: one, on_step, "Finding regions")
    firsts = np.cumsum([0, *(len(one.table) for one in surveys)])
    groups = _join(scene, surveys, firsts)
    table, ranks = rank(merge(np.vstack([one.table for one in surveys]), groups), min_area)
    renumbering = {
        _origin(tile): np.r_[0, ranks[groups[first:end] + 1]].astype(np.int32)
        for tile, first, end in zip(scene.tiles, firsts, firsts[1:], strict=False)
    }

    def relabel(tile: Tile) -> Array:
        return renumbering[_origin(tile)][label(tile)[0]]

    ways = directions(table)
    stores = (
        scene.store(np.int32, "nearest"),
        scene.store(bool, "max"),
        scene.store(np.uint8, "max"),
    )

    def keep(tile: Tile, labels: Array) -> None:
        for store, block in zip(stores, (labels, labels > 0, ways[labels]), strict=True):
            store.write(*tile.core, block)

    scene.each_tile(relabel, keep, on_step, "Labelling regions")
    return SceneRegions(table, *(store.lazy(None) for store in stores))


def find_classes(
    scene: ComparisonOnDisk, labels: Any, likeliest: Any, marks: Array | None
) -> tuple[Any, Array]:
    """The lazy map of classes, and their `count_classes`."""
    store = scene.store(np.uint8, "max")

    def work(tile: Tile) -> tuple[Array, Array]:
        regions = labels[tile.core].compute(scheduler="synchronous")
        guess = likeliest if isinstance(likeliest, int) else likeliest.read(*tile.core)[0]
        classes = classify(regions, guess, None if marks is None else marks[tile.core])
        return classes, count_classes(regions, classes)

    def keep(tile: Tile, found: tuple[Array, Array]) -> Array:
        store.keep(tile, found[0])
        return found[1]

    counts = scene.each_tile(work, keep, None, "Classifying regions")
    return store.lazy(None), np.vstack(counts)


def _origin(tile: Tile) -> tuple[int, int]:
    return tile.core[0].start, tile.core[1].start


def _join(scene: ComparisonOnDisk, surveys: list[_Survey], firsts: Array) -> Array:
    """The region of each piece. Pieces are numbered through the tiles, from `firsts`."""
    pairs = [np.zeros((2, 0), np.int64)]
    for axis in (0, 1):
        # For each seam across the whole scene, the pieces just before it and just after it.
        seams: dict[int, Array] = defaultdict(partial(np.full, (2, scene.size[1 - axis]), -1))
        for tile, survey, first in zip(scene.tiles, surveys, firsts, strict=False):
            span, along = tile.core[axis], tile.core[1 - axis]
            for place, side, end in ((span.stop, 0, -1), (span.start, 1, 0)):
                labels = survey.sides[axis, end]
                seams[place][side, along] = np.where(labels > 0, labels - 1 + first, -1)
        for near, far in seams.values():
            for touching in ((near, far), (near[1:], far[:-1]), (near[:-1], far[1:])):
                pairs.append(np.compress(np.minimum(*touching) >= 0, touching, axis=1))
    links, count = np.hstack(pairs), int(firsts[-1])
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
