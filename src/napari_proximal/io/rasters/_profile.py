"""What a file says about its pixels, and what travels with them to every output."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from napari_proximal.io.rasters._geo import Georeference

RGB = ("red", "green", "blue")
_PER_BAND = ("band_names", "colours", "scales", "offsets")


@dataclass(frozen=True)
class Profile:
    """The metadata of a raster. The tuples that describe bands are empty when unknown.

    Attributes
    ----------
    georeference : Where the pixels lie on a map.
    nodata : The value that marks a missing pixel.
    masked : Whether the file marks missing pixels with a mask instead.
    dtype : The type stored in the file. Formats that hold only integers follow it.
    band_names, colours : The name of each band, and its meaning to GDAL ("red", "gray"...).
    scales, offsets : What turns each band into a physical quantity. Kept, never applied.
    axes : A letter for each axis of a stack that comes before the bands, such as "TZ".
    spacing, unit : The size of a pixel or voxel along "X", "Y" and "Z", and its unit; the seconds
        between frames under "T".
    band_axis : Where a bare array had its bands, so that a .npy result can be laid out alike.
    """

    georeference: Georeference | None = None
    nodata: float | None = None
    masked: bool = False
    dtype: str | None = None
    band_names: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()
    scales: tuple[float, ...] = ()
    offsets: tuple[float, ...] = ()
    axes: str = ""
    spacing: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    band_axis: int | None = None

    def select(self, bands: Sequence[int]) -> "Profile":
        """The profile of some of the bands, counted from 0."""
        known = {name: values for name in _PER_BAND if (values := getattr(self, name))}
        chosen: dict[str, Any] = {
            name: tuple(values[band] for band in bands) for name, values in known.items()
        }
        return replace(self, **chosen)

    def for_bands(self, count: int) -> "Profile":
        """Drop whatever describes another number of bands."""
        stale: dict[str, Any] = {n: () for n in _PER_BAND if len(getattr(self, n)) != count}
        return replace(self, **stale)

    def zoomed(self, down: float, across: float) -> "Profile":
        """The profile of the same scene with so many times more rows and columns."""
        factors = {"Y": down, "X": across}
        return replace(
            self,
            georeference=self.georeference and self.georeference.zoomed(down, across),
            spacing={axis: size / factors.get(axis, 1) for axis, size in self.spacing.items()},
        )
