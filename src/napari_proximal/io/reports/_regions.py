"""Regions of change as a table and as polygons."""

import csv
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.features import shapes
from rasterio.warp import transform_geom

from napari_proximal.change import UNTOUCHED, Entry
from napari_proximal.io.rasters import Georeference, gdal_session

Row = dict[str, Any]

_AT_ONCE = 64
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
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if not _is_on_earth(georeference):
        collection["coordinate_units"] = "pixels" if georeference is None else "map units"
    # A few regions at a time: as Python lists, those of a whole scene would fill the memory.
    with path.open("w", encoding="utf-8") as file, gdal_session():
        file.write(json.dumps(collection)[:-1] + ', "features": [')
        for first in range(0, len(entries), _AT_ONCE):
            report("Tracing the regions", first / len(entries))
            outlines = _outlines(entries[first : first + _AT_ONCE], georeference)
            for number, outline in enumerate(outlines, start=first):
                row = rows[number]
                feature = {"type": "Feature", "id": row["id"], "properties": row}
                text = json.dumps(feature | {"geometry": outline}, allow_nan=False)
                file.write(",\n" + text if number else "\n" + text)
        file.write("\n]}\n")


def _outlines(entries: Sequence[Entry], georeference: Georeference | None) -> list[dict[str, Any]]:
    grid, outlines = georeference or Georeference(None, (1, 0, 0, 0, 1, 0)), []
    for entry in entries:
        patch = entry.footprint()
        inside = patch.block != UNTOUCHED
        shift = grid.window(*patch.box[:2]).affine
        # Pixels that meet at a corner become two polygons: a ring may not touch itself.
        pieces = shapes(inside.view(np.uint8), inside, connectivity=4, transform=shift)
        polygons = [piece["coordinates"] for piece, _ in pieces]
        outlines.append({"type": "MultiPolygon", "coordinates": polygons})
    if grid.on_earth:
        outlines = transform_geom(grid.system, "EPSG:4326", outlines, precision=9)
    return list(map(_tidy, outlines))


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
