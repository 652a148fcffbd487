"""The points of a sample and their answers, as a table and as a layer."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from napari_proximal.change import ReviewedMap, Sample, mapped_at
from napari_proximal.io.rasters import Georeference, gdal_session
from napari_proximal.io.reports._regions import column_of, write_csv
from napari_proximal.io.vectors import write_layers

SAMPLE_FILES = ("sample.csv", "sample.gpkg")


def write_sample(
    folder: Path, reviewed: ReviewedMap, sample: Sample, grid: Georeference | None
) -> None:
    """With the strata and their sizes, so that anyone can work the estimates out again."""
    review, (rows, columns), strata = reviewed.review, sample.points.T, sample.strata.tolist()
    said = {k: review.name_of(m) if m else "cannot tell" for k, m in review.answers.items()}
    table: dict[str, list[Any]] = {
        "point": list(range(1, len(strata) + 1)),
        "answer": [said.get(index, "") for index in range(len(strata))],
        "mapped": list(map(review.name_of, mapped_at(reviewed, sample.points).tolist())),
        "draw": [1 + stratum // Sample.DRAW for stratum in strata],
        "stratum": [review.name_of(stratum % Sample.DRAW) for stratum in strata],
        "stratum_px": [sample.sizes[stratum] for stratum in strata],
        "row": rows.tolist(),
        "column": columns.tolist(),
    }
    with gdal_session():
        x, y = (columns + 0.5, rows + 0.5) if grid is None else grid.to_map(rows, columns)
        if grid is not None and grid.on_globe:
            table["longitude"], table["latitude"] = np.round(
                grid.to_lonlat(rows, columns), 8
            ).tolist()
    write_csv(folder / SAMPLE_FILES[0], list(table), zip(*table.values(), strict=True))
    fields = {name: column_of(name, values) for name, values in table.items()}
    layers = {"sample": (np.asarray(shapely.points(x, y)), fields)}
    write_layers(folder / SAMPLE_FILES[1], layers, grid.crs if grid else None)
