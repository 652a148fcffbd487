"""Areas on a raster's grid, from polygons, from a raster or from an array.

Each function takes the name of a file too, and tells `on_note` what it had to mend or assume.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask, size_text
from napari_proximal.change import (
    CHANGED,
    NO_CHANGE,
    UNKNOWN,
    Patch,
    Review,
    as_truth,
    blocks,
)
from napari_proximal.io import (
    Polygons,
    Raster,
    as_raster,
    burn,
    files_of,
    is_vector_file,
    on_grid_of,
    open_raster,
    patch_of,
    read_polygons,
    sparing,
)

OnNote: TypeAlias = Callable[[str], Any]


def area_on(
    grid: Raster, source: Any, on_note: OnNote, what: str, *, may_miss: bool = False
) -> Mask:
    """The pixels inside polygons, or those that are not black, transparent or missing."""
    if _is_vector(source):
        polygons = _opened(source)
        try:
            shapes = _placed(grid, polygons, on_note).shapes
        except ValueError as error:
            # Ground to leave out may well lie elsewhere, if it is known where it lies.
            if not (may_miss and polygons.crs and grid.georeference and grid.georeference.crs):
                raise
            on_note(f"Nothing was left out. {error}")
            shapes = np.array([])
        inside = burn([(shape, 1) for shape in shapes], grid.size).view(bool)
    else:
        raster, inside = _raster_on(grid, source, what), np.ones(grid.size, bool)
        for window in blocks(grid.size):
            for one in filter(None, (raster, raster.alpha)):
                inside[window] &= np.nan_to_num(one.floats(*window)).any(axis=0)
    if not (may_miss or inside.any()):
        raise ValueError(f"The {what} covers no pixel of {grid.name}.")
    return inside


def footprints_on(
    grid: Raster, source: Any, on_note: OnNote
) -> list[tuple[Patch, Any, dict[str, Any]]]:
    """The pixels, polygon and fields of each footprint that lies on the raster."""
    if not _is_vector(source):
        raise ValueError("Footprints are polygons: a GeoPackage, a Shapefile or GeoJSON.")
    polygons = _opened(source)
    placed = _placed(grid, polygons, on_note)
    footprints = [
        (patch, shape, fields)
        for shape, fields in zip(placed.shapes, placed.fields, strict=True)
        if (patch := patch_of(shape, grid.size)) is not None
    ]
    if not footprints:
        raise ValueError(f"No footprint of {polygons.name} covers a pixel of the map.")
    if outside := len(polygons.shapes) - len(footprints):
        on_note(f"{outside:,} of the {len(polygons.shapes):,} footprints lie off the map.")
    return footprints


def truth_on(grid: Raster, source: Any, review: Review, on_note: OnNote) -> Array:
    """A truth as `as_truth` gives it. Polygons name their class in any field of text."""
    if not _is_vector(source):
        return as_truth(_Highest(_raster_on(grid, source, "truth")), review)
    placed = _placed(grid, _opened(source), on_note)
    marks = {one.name.casefold(): mark for mark, one in enumerate(review.classes, CHANGED)}
    marks |= {NO_CHANGE: 0, "no change": 0}
    columns = [
        [marks.get(" ".join(str(fields[key]).split()).casefold(), 1) for fields in placed.fields]
        for key in placed.fields[0]
    ]
    values = min(columns, key=lambda column: column.count(1), default=[1] * len(placed.shapes))
    # If unchanged ground is outlined too, the ground outside every polygon is unknown.
    return burn(zip(placed.shapes, values, strict=True), grid.size, UNKNOWN if 0 in values else 0)


def spared(sources: Sequence[Any]) -> AbstractContextManager[None]:
    """Meanwhile, no output may replace any of these that is a file."""
    paths = (Path(str(one).partition("|")[0]) for one in sources if isinstance(one, str | Path))
    return sparing([file for path in paths for file in files_of(path)])


def _is_vector(source: Any) -> bool:
    return isinstance(source, Polygons) or is_vector_file(source)


def _opened(source: Any) -> Polygons:
    return source if isinstance(source, Polygons) else read_polygons(source)


def _placed(grid: Raster, polygons: Polygons, on_note: OnNote) -> Polygons:
    placed = polygons.on_grid(grid.georeference, grid.size)
    for note in placed.notes:
        on_note(note)
    return placed


def _raster_on(grid: Raster, source: Any, what: str) -> Raster:
    if isinstance(source, str | Path):
        source = open_raster(source)
    if not isinstance(source, Raster):
        source = as_raster(source if hasattr(source, "shape") else np.asarray(source), name=what)
    placed = on_grid_of(grid, source)
    if placed.size != grid.size or placed.stack:
        raise ValueError(
            f"The {what} ({size_text(source.stack + source.size)}) must have the size of "
            f"{grid.name} ({size_text(grid.size)}), unless both are on a map."
        )
    if placed.stored == source.stored and placed.can_miss == source.can_miss:
        return placed
    return replace(placed, pixels=_Nearest(source, grid), alpha=None)


class _Nearest:
    """A raster of codes on another grid. A mean of two classes would be a third."""

    def __init__(self, source: Raster, grid: Raster) -> None:
        self._source, self._grid = source, grid

    def __call__(self, plane: Any, bands: Any, rows: slice, columns: slice, step: int) -> Array:
        from rasterio.warp import Resampling, reproject

        here, there = self._grid.georeference, self._source.georeference
        assert here is not None
        assert there is not None
        lattice = np.meshgrid(*(np.linspace(s.start - 1, s.stop, 9) for s in (rows, columns)))
        down, across = (
            slice(*np.clip([line.min() - 2, line.max() + 3], 0, side).astype(int).tolist())
            for line, side in zip(
                there.to_pixel(*here.to_system(there.crs, *lattice)), self._source.size, strict=True
            )
        )
        shape = self._source.bands, rows.stop - rows.start, columns.stop - columns.start
        values = np.full(shape, np.nan, np.float32)
        if (block := self._source.floats(down, across)).size:
            reproject(
                block.astype(np.float32),
                values,
                src_transform=there.window(down.start, across.start).affine,
                src_crs=there.system,
                src_nodata=np.nan,
                dst_transform=here.window(rows.start, columns.start).affine,
                dst_crs=here.system,
                dst_nodata=np.nan,
                resampling=Resampling.nearest,
            )
        return values


class _Highest:
    """The greatest of a raster's bands, a window at a time."""

    def __init__(self, raster: Raster) -> None:
        self._raster, self.shape = raster, raster.size

    def __getitem__(self, window: Any) -> Array:
        return self._raster.floats(*window).max(axis=0)
