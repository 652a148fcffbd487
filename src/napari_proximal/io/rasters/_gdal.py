"""GDAL, set up so that it reports damage and keeps to its memory."""

import threading
import warnings
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError

from napari_proximal.io.rasters._envi import mended_header, with_header

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
_SETTINGS = {
    "GDAL_CACHEMAX": 192 * 2**20,  # The default, 5% of the machine, would dwarf a tiled run.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # Else a cut-off file ends in grey.
    "GDAL_NUM_THREADS": 1,  # Its threads lose errors, and read a damaged JPEG 2000 as zeros.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,  # That path does not notice a cut-off file.
    "GDAL_TIFF_INTERNAL_MASK": True,
}
# Opening a dataset, even one in memory, sets the filters of warnings, which threads share.
OPENING = threading.Lock()


def gdal_session() -> Any:
    """GDAL, with the settings that every read and write needs."""
    return rasterio.Env(**_SETTINGS)


def open_dataset(location: str | Path, mode: str = "r", **options: Any) -> Any:
    """`rasterio.open`, without its warning that a photograph is not on a map.

    An ENVI file whose header GDAL would refuse or misread is opened with a mended one.
    """
    with OPENING, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        try:
            dataset = rasterio.open(location, mode, **options)
        except RasterioIOError:
            if mode != "r" or not (header := mended_header(Path(location))):
                raise
        else:
            if dataset.driver != "ENVI" or not (header := mended_header(Path(location))):
                return dataset
            dataset.close()
        with with_header(Path(location), header) as name:
            return rasterio.open(name, **options)


def first_cause(error: BaseException) -> str:
    """GDAL chains its errors; the first one says what happened."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")
