"""Regions of change as a table and as polygons."""

import csv
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal.change._review import UNTOUCHED, Entry
from napari_proximal.io._geo import Georeference

Row = dict[str, Any]

_PLACE = ("row", "column", "top", "left", "bottom", "right")
_COLUMNS = ("id", "status", "direction", "score", "area_px", *_PLACE)
_ON_EARTH = ("area_m2", "longitude", "latitude")
_FORMULA = re.compile(r"""(^|[;\t\r\n])([\s"]*[=+\-@])""")


def _is_on_earth(georeference: Georeference | None) -> bool:
    return georeference is not None and georeference.on_earth


def tabulate(entries: Sequence[Entry], georeference: Georeference | None) -> list[Row]:
    """One row of plain values for each entry."""
    rows = []
    for entry in entries:
        region = entry.region
        values = region.label, entry.status, region.direction, round(region.score, 4), region.area
        place = *(round(float(along), 2) for along in region.centroid), *region.bbox
        rows.append(dict(zip(_COLUMNS, (*values, *place), strict=True)))
    if rows and georeference is not None and georeference.on_earth:
        centres = np.transpose([entry.region.centroid for entry in entries])
        places = zip(
            georeference.pixel_area(*centres), *georeference.to_lonlat(*centres), strict=True
        )
        for row, (pixel, longitude, latitude) in zip(rows, places, strict=True):
            area = float(f"{pixel * row['area_px']:.7g}")
            lonlat = round(float(longitude), 8), round(float(latitude), 8)
            row.update(zip(_ON_EARTH, (area, *lonlat), strict=True))
    return [row | {"note": entry.note} for row, entry in zip(rows, entries, strict=True)]


def write_csv(path: Path, rows: Sequence[Row], georeference: Georeference | None) -> None:
    # Excel takes a file for UTF-8 only by its byte-order mark, which trips some other readers.
    encoding = "utf-8" if all(row["note"].isascii() for row in rows) else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding, errors="replace") as file:
        writer = csv.DictWriter(file, [*_COLUMNS, *_ON_EARTH * _is_on_earth(georeference), "note"])
        writer.writeheader()
        writer.writerows(row | {"note": _inert(row["note"])} for row in rows)


def _inert(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula, even if it splits lines at semicolons."""
    return _FORMULA.sub(r"\1'\2", text)


def write_geojson(
    path: Path,
    entries: Sequence[Entry],
    rows: Sequence[Row],
    georeference: Georeference | None,
    report: Callable[[str, float], None],
) -> None:
    """Outlines in longitude and latitude or, for an image that is on no map, in its own terms."""
    from rasterio import Env
    from rasterio.features import shapes
    from rasterio.warp import transform_geom

    grid = georeference or Georeference(None, (1, 0, 0, 0, 1, 0))
    geometries = []
    with Env():
        for done, entry in enumerate(entries):
            if done % 64 == 0:
                report("Tracing the regions", done / len(entries))
            patch = entry.footprint()
            inside = patch.block != UNTOUCHED
            shift = grid.window(*patch.box[:2]).affine
            # Pixels that meet at a corner become two polygons: a ring may not touch itself.
            pieces = shapes(inside.view(np.uint8), inside, connectivity=4, transform=shift)
            polygons = [piece["coordinates"] for piece, _ in pieces]
            geometries.append({"type": "MultiPolygon", "coordinates": polygons})
        if geometries and georeference is not None and georeference.on_earth:
            geometries = transform_geom(georeference.system, "EPSG:4326", geometries, precision=9)

    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if not _is_on_earth(georeference):
        collection["coordinate_units"] = "pixels" if georeference is None else "map units"
    collection["features"] = [
        {"type": "Feature", "id": row["id"], "properties": row, "geometry": _tidy(geometry)}
        for geometry, row in zip(geometries, rows, strict=False)
    ]
    path.write_text(json.dumps(collection, allow_nan=False) + "\n", encoding="utf-8")


def _tidy(geometry: dict[str, Any]) -> dict[str, Any]:
    """As RFC 7946 asks: outer rings anticlockwise, and holes clockwise."""
    polygons = geometry["coordinates"]
    polygons = [
        [_wound(ring, anticlockwise=index == 0) for index, ring in enumerate(rings)]
        for rings in ([polygons] if geometry["type"] == "Polygon" else polygons)
    ]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _wound(ring: Any, anticlockwise: bool) -> Any:
    x, y = np.subtract(ring, ring[0]).T
    return ring if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == anticlockwise else ring[::-1]
