"""Files for tests, written by other libraries than the code under test."""

import numpy as np
import rasterio
from rasterio import Affine

UTM = "EPSG:32631"
GRID = Affine(0.5, 0, 448_251.25, 0, -0.5, 5_411_952.75)


def geotiff(path, values, *, names=(), mask=None, **options):
    """Write (bands, rows, columns), by default on a half-metre UTM grid."""
    values = values if values.ndim == 3 else values[None]
    count, height, width = values.shape
    options = {"driver": "GTiff", "crs": UTM, "transform": GRID} | options
    with rasterio.open(
        path, "w", count=count, height=height, width=width, dtype=values.dtype, **options
    ) as dataset:
        dataset.write(values)
        for band, name in enumerate(names, start=1):
            dataset.set_band_description(band, name)
        if mask is not None:
            dataset.write_mask(mask)
    return path


def scene(rows, columns, noise=0.0, seed=0):
    """Blocks of several sizes on a ramp, from about 20 to 230."""
    rng = np.random.default_rng(seed)
    values = np.linspace(20, 60, columns) * np.ones((rows, 1))
    for size in 7, 19, 45:
        coarse = rng.uniform(0, 57, (rows // size + 1, columns // size + 1))
        values += np.kron(coarse, np.ones((size, size)))[:rows, :columns]
    return (values + rng.normal(0, noise, values.shape)).astype(np.float32)
