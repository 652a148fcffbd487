"""Putting polygons in pixels on the map, and into a GeoPackage."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from napari_proximal._core import Array
from napari_proximal.io.rasters import Georeference
from napari_proximal.io.vectors._pixels import valid_polygons

_LONGEST_SIDE = 64  # Pixels. A longer one is divided, since a projection may bend it.


def on_map(shapes: Sequence[Any], grid: Georeference | None) -> Array:
    """Polygons in pixels, in the scene's own system."""
    if grid is None:
        return _tidy(np.array(shapes, object))
    return _tidy(_carried(shapes, grid.to_map, bends=not grid.is_affine))


def in_wgs84(shapes: Sequence[Any], grid: Georeference) -> Array:
    """Polygons in pixels as RFC 7946 asks: in WGS 84, and cut where they cross 180°."""
    carried = _carried(shapes, lambda *pixels: np.round(grid.to_lonlat(*pixels), 9), bends=True)
    west, _, east, _ = shapely.bounds(carried).T
    for index in np.flatnonzero((east - west > 180) | (east > 180) | (west < -180)):
        whole = shapely.transform(carried[index], lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
        whole = valid_polygons([whole])[0]
        near, far = (whole & shapely.box(x, -90, x + 180, 90) for x in (0, 180))
        far = shapely.transform(far, lambda xy: xy - (360, 0))
        carried[index] = shapely.GeometryCollection([*shapely.get_parts([near, far])])
    return _tidy(carried)


def _carried(shapes: Sequence[Any], to: Callable[[Array, Array], Any], bends: bool) -> Array:
    given = np.array(shapes, object)
    if not len(given):
        return given
    given = shapely.segmentize(given, _LONGEST_SIDE) if bends else given
    return shapely.transform(given, lambda xy: np.transpose(to(xy[:, 1] - 0.5, xy[:, 0] - 0.5)))


def _tidy(shapes: Array) -> Array:
    """Valid, with outer rings anticlockwise and holes clockwise."""
    return shapely.orient_polygons(valid_polygons(shapes))


def write_layer(
    path: Path, layer: str, shapes: Array, columns: Mapping[str, Array], crs: str | None
) -> None:
    """Add a layer of multipolygons to a GeoPackage."""
    from pyogrio import errors, raw

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            raw.write(
                path,
                shapely.to_wkb(shapes),
                list(columns.values()),
                list(columns),
                layer=layer,
                driver="GPKG",
                geometry_type="MultiPolygon",
                promote_to_multi=True,
                crs=crs,
                dataset_options={"VERSION": "1.2"},  # Older GIS programs warn of later ones.
            )
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise OSError(str(error)) from error
