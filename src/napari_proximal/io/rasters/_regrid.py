"""Bringing rasters onto one grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_proximal._core import Array, Shape, working_dtype
from napari_proximal.io.rasters._geo import Georeference, figure_of, in_degrees, wrapped
from napari_proximal.io.rasters._raster import Raster, with_nan
from napari_proximal.io.rasters._roles import CODE_ROLES
from napari_proximal.io.rasters._views import cropped

# Grids that agree to this share of a pixel are the same grid.
_CLOSE = 1e-3
# A sensor's geometry is worked out at every so many pixels, and is linear between.
_MESH = 16


def common_ground(before: Raster, after: Raster) -> tuple[Raster, Raster]:
    """Both dates on the grid of `before`, cut to the ground that they share.

    Unless both have a coordinate system they are returned as they are.
    """
    if not comparable(before.georeference, after.georeference):
        return before, after
    rows, columns = overlap(before, after)
    if (size := (rows.stop - rows.start, columns.stop - columns.start)) != before.size:
        before = cropped(before, rows.start, columns.start, size)
    return before, on_grid_of(before, after)


def on_common_ground(points: Array, source: Raster, placed: Raster) -> Array:
    """(N, 2) pixels of `source`, as pixels of what `common_ground` made of it."""
    if source.georeference is None or placed.georeference is None or placed is source:
        return points
    return carry(source.georeference, placed.georeference, points.T, placed.size).T


def overlap(first: Raster, second: Raster) -> tuple[slice, slice]:
    """The smallest window of `first` that holds all the ground it shares with `second`."""
    assert first.georeference
    assert second.georeference
    own = _lattice(slice(0, first.size[0]), slice(0, first.size[1]))
    theirs = _lattice(slice(0, second.size[0]), slice(0, second.size[1]))
    brought = carry(second.georeference, first.georeference, theirs, first.size)
    sent = carry(first.georeference, second.georeference, own, second.size)
    if _inside(sent, second.size).all():
        return slice(0, first.size[0]), slice(0, first.size[1])
    if _inside(brought, first.size).any() or _inside(sent, second.size).any():
        rows, columns = _bounds(brought, first.size, margin=-0.5)
        if min(_lengths(rows, columns)) > 0:
            return rows, columns
    elif np.isfinite(brought).all():  # Two thin strips may cross between the points of a lattice.
        rows, columns = _bounds(brought, first.size, margin=-0.5)
        sent = carry(first.georeference, second.georeference, _lattice(rows, columns), second.size)
        if min(_lengths(rows, columns)) > 0 and _inside(sent, second.size).any():
            return rows, columns
    raise ValueError(
        f"{first.name} and {second.name} do not overlap: they show different ground. "
        "Check that they are the right files, and their coordinate systems."
    )


def on_grid_of(target: Raster, source: Raster) -> Raster:
    """`source` on the grid of `target`: cut if their pixels coincide, else resampled lazily.

    Measurements are interpolated bilinearly, and codes take the nearest pixel.
    """
    grid, own = target.georeference, source.georeference
    if grid is None or own is None or not comparable(grid, own):
        return source
    if grid == own and source.size == target.size:
        return source
    lattice = _lattice(slice(0, target.size[0]), slice(0, target.size[1]))
    moved = carry(grid, own, lattice, source.size) - lattice
    shift = np.round(moved[:, 0])
    if np.abs(moved - shift[:, None]).max() < _CLOSE:
        if not shift.any() and source.size == target.size:
            return source
        if (shift >= 0).all() and (shift + target.size <= source.size).all():
            return cropped(source, int(shift[0]), int(shift[1]), target.size)
    plain = _suits_gdal(own, source.size) and _suits_gdal(grid, target.size)
    return replace(
        source,
        indexes=tuple(range(source.bands)),
        size=target.size,
        stored=np.dtype(working_dtype(source.stored)),
        pixels=(_Warped if plain else _Sampled)(source, own, grid),
        profile=replace(source.profile, georeference=grid),
        can_miss=True,
        alpha=None,
    )


def comparable(first: Georeference | None, second: Georeference | None) -> bool:
    """Whether both grids have a place on one globe. Two globes are an error."""
    one, other = (place and figure_of(place) for place in (first, second))
    if one and other and not math.isclose(one[0], other[0], rel_tol=0.02):
        raise ValueError(
            f"The images lie on different bodies, of radius {one[0] / 1e3:,.0f} and "
            f"{other[0] / 1e3:,.0f} km. Check their coordinate systems."
        )
    return bool(one and other)


def _lengths(rows: slice, columns: slice) -> tuple[int, int]:
    return rows.stop - rows.start, columns.stop - columns.start


def _lattice(rows: slice, columns: slice) -> Array:
    """(2, n) points that cover a window out to its edges."""
    lines = (np.linspace(span.start - 0.5, span.stop - 0.5, 21) for span in (rows, columns))
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (2, -1))


def carry(source: Georeference, target: Georeference, points: Array, size: Shape) -> Array:
    """Pixels of one grid as pixels of another, of this `size`; NaN where it does not reach."""
    from napari_proximal.io.rasters._gdal import GDAL_ERRORS, gdal_session

    try:
        with gdal_session(), np.errstate(invalid="ignore"):
            x, y = source.to_system(target.crs, *points)
            if in_degrees(target.crs):
                x = wrapped(x, float(target.to_map(*np.subtract(size, 1) / 2)[0]))
            carried = np.array(target.to_pixel(x, y))
    except GDAL_ERRORS:
        if points.shape[1] == 1:
            return np.full((2, 1), np.nan)
        halves = np.array_split(points, 2, 1)
        return np.hstack([carry(source, target, half, size) for half in halves])
    return np.where(np.isfinite(carried), carried, np.nan)


def _suits_gdal(place: Georeference, size: Shape) -> bool:
    """Whether GDAL's warper finds its pixels: by one transform, and with no longitude past 180°."""
    if not place.is_affine or not in_degrees(place.crs):
        return place.is_affine
    return bool(np.abs(place.to_map([0, 0, size[0] - 1], [0, size[1] - 1, 0])[0]).max() <= 180)


def _inside(points: Array, size: Shape) -> Array:
    return (np.abs(points.T - (np.array(size) - 1) / 2) <= np.array(size) / 2 + _CLOSE).all(axis=1)


def _bounds(points: Array, size: Shape, margin: float) -> tuple[slice, slice]:
    """The pixels that `points` touch, widened by `margin`, inside a raster of this size."""
    rows, columns = (
        slice(
            min(max(math.floor(np.nanmin(line) + 0.5 - margin), 0), side),
            min(max(math.ceil(np.nanmax(line) + 0.5 + margin), 0), side),
        )
        for line, side in zip(points, size, strict=True)
    )
    return rows, columns


@dataclass(frozen=True)
class _Warped:
    source: Raster
    own: Georeference
    grid: Georeference

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        from rasterio.warp import Resampling, reproject

        from napari_proximal.io.rasters._gdal import gdal_session

        shape = (len(bands), *(-(-length // step) for length in _lengths(rows, columns)))
        values = np.full(shape, np.nan, working_dtype(self.source.stored))
        points = carry(self.grid, self.own, _lattice(rows, columns), self.source.size)
        if np.isnan(points).all():
            return np.ma.masked_invalid(values)
        reach = (np.nanmax(points, axis=1) - np.nanmin(points, axis=1)).max() / max(shape[1:])
        source = self.source.select(bands).reduced(step)
        down, across = _bounds((points + 0.5) / step - 0.5, source.shape[-2:], 2 + 2 * reach / step)
        if min(_lengths(down, across)) > 0:
            blocks = with_nan(source.read(plane, down, across))
            own = self.own.zoomed(1 / step).window(down.start, across.start)
            grid = self.grid.window(rows.start, columns.start).zoomed(1 / step)
            with gdal_session():
                # Band by band, since GDAL keeps a pixel that any one band has.
                for block, band, role in zip(blocks, values, source.roles, strict=True):
                    reproject(
                        block,
                        band,
                        src_transform=own.affine,
                        src_crs=self.own.system,
                        src_nodata=np.nan,
                        dst_transform=grid.affine,
                        dst_crs=self.grid.system,
                        dst_nodata=np.nan,
                        resampling=Resampling["nearest" if role in CODE_ROLES else "bilinear"],
                    )
        return np.ma.masked_invalid(values, copy=False)


class _Sampled(_Warped):
    """Samples at the places that `carry` gives."""

    def __call__(
        self, plane: Shape, bands: Sequence[int], rows: slice, columns: slice, step: int
    ) -> Array:
        from scipy.ndimage import map_coordinates

        lines = [np.arange(s.start, s.stop, step) + (step - 1) / 2 for s in (rows, columns)]
        points = (self._places(lines) + 0.5) / step - 0.5
        values = np.full((len(bands), *points.shape[1:]), np.nan, working_dtype(self.source.stored))
        source = self.source.select(bands).reduced(step)
        inside = _inside(points.reshape(2, -1), source.shape[-2:]).reshape(points.shape[1:])
        if inside.any():
            down, across = _bounds(points[:, inside], source.shape[-2:], 1)
            at = points[:, inside] - [[down.start], [across.start]]
            blocks = with_nan(source.read(plane, down, across))
            for block, band, role in zip(blocks, values, source.roles, strict=True):
                known, order = np.isfinite(block), 0 if role in CODE_ROLES else 1
                total, share = (
                    map_coordinates(part, at, band.dtype, order=order, mode="nearest")
                    for part in (np.where(known, block, 0), known.astype(band.dtype))
                )
                band[inside] = total / np.where(share >= 0.5, share, np.nan)
        return np.ma.masked_invalid(values, copy=False)

    def _places(self, lines: list[Array]) -> Array:
        from scipy.ndimage import map_coordinates

        def carried(lines: list[Array]) -> Array:
            mesh = np.array(np.meshgrid(*lines, indexing="ij"))
            flat = carry(self.grid, self.own, mesh.reshape(2, -1), self.source.size)
            return flat.reshape(mesh.shape)

        # The mesh is the same for every window, so that tiles agree.
        first = [line[0] // _MESH for line in lines]
        coarse = carried([np.arange(v[0] // _MESH, v[-1] // _MESH + 2) * _MESH for v in lines])
        if in_degrees(self.own.crs) and np.ptp(coarse[1]) * abs(self.own.transform[0]) > 180:
            return carried(lines)  # The seam of a map of the world runs through it.
        at = np.meshgrid(*(v / _MESH - k for v, k in zip(lines, first, strict=True)), indexing="ij")
        return np.array([map_coordinates(part, at, order=1, mode="nearest") for part in coarse])
