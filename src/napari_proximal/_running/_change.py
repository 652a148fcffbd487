"""Change detection on a scene of any size, tile by tile."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from napari_proximal._core import (
    Array,
    Callback,
    UnknownOptionError,
    check_largest,
    describe,
    unknown_choice,
)
from napari_proximal._running._change_comparison import ComparisonOnDisk
from napari_proximal._running._change_regions import SceneRegions, find_classes, find_regions
from napari_proximal._running._scene_job import scene_of
from napari_proximal.change import MASKS, Changes, detect_changes
from napari_proximal.io import PathLike, Pixels, Raster, with_nan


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
        # The regions are found now, while someone is there to watch and to cancel.
        vars(self)["_found"] = self._find(on_step)
        return super()._finished(on_step, warnings)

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
    parameters = {parameter.name: parameter for parameter in describe(detect_changes).options}
    for name in options.keys() - parameters.keys():
        raise UnknownOptionError(unknown_choice("option", name, list(parameters)))
    given = {name: p.check(options.get(name, p.default)) for name, p in parameters.items()}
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
    return replace(raster, pixels=_Finite(raster.pixels, name))


@dataclass(frozen=True)
class _Finite:
    pixels: Pixels
    name: str

    def __call__(self, *window: Any) -> Array:
        values = with_nan(self.pixels(*window))
        if np.isinf(values).any():
            raise ValueError(
                f"The {self.name} has infinite values. Replace them with NaN to treat them as "
                "missing."
            )
        check_largest(values, self.name)
        return values
