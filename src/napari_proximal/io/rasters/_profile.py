"""What a file says about its pixels, and what travels with them to every output."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from napari_proximal.io.rasters._geo import Georeference
from napari_proximal.io.rasters._roles import ROLE, roles_of
from napari_proximal.io.rasters._units import converted

RGB = ("red", "green", "blue")
GREY_LUT = bytes(range(256)) * 3
INVERTED_LUT = GREY_LUT[::-1]
# Among the tags: the colour that marks a missing pixel, and the unit of a band's values.
COLOUR_KEY, UNIT = "NODATA_VALUES", "units"
# The tag that says how a result was made, and its place in a TIFF of pages: ImageHistory.
PROVENANCE, PROVENANCE_CODE = "napari_proximal_provenance", 37395
# What stays true of a result, in an ImageJ description and in an OME channel.
IMAGEJ_TAGS = ("Info", "mode", "vunit", "fps", "cf", "c0", "c1", "c2", "c3", "c4")
OME_CHANNEL_TAGS = (
    "AcquisitionMode", "ContrastMethod", "EmissionWavelength", "EmissionWavelengthUnit",
    "ExcitationWavelength", "ExcitationWavelengthUnit", "Fluor", "IlluminationType", "NDFilter",
    "PinholeSize", "PinholeSizeUnit", "PockelCellSetting",
)  # fmt: skip

# The fields with a value for each band, and that of a band of which nothing is known.
_PER_BAND: dict[str, Any] = {
    "band_names": "",
    "colours": "undefined",
    "scales": 1.0,
    "offsets": 0.0,
    "luts": None,
    "ranges": None,
    "band_tags": {},
}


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
    scales, offsets : What turns each band into a physical quantity. `in_units` applies them.
    axes : A letter for each axis of a stack that comes before the bands, such as "TZ".
    spacing, unit : The size of a pixel or voxel along "X", "Y" and "Z", and its unit; the seconds
        between frames under "T".
    band_axis : Where a bare array had its bands, so that a .npy result can be laid out alike.
    dialect : "imagej" or "ome" for a TIFF of those kinds, whose bands are a microscope's channels.
    luts, ranges : How each band is shown: 256 reds, greens and blues, and the values at their ends.
    shades : The values of black and white, where those are not the ends of the type. A picture
        format (PNG, JPEG, BMP) is written so that it looks that way.
    tags, band_tags : Other metadata as text, such as a sensor's name or a band's "wavelength".
    optics : What is known of the microscope: "na", "immersion" and "sample" (refractive indices),
        "kind", and a tuple with an item for each band under "wavelength" and "excitation" (µm).
    icc, exif : A photograph's colour profile, and its camera's record.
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
    dialect: str | None = None
    luts: tuple[bytes | None, ...] = field(default=(), repr=False)
    ranges: tuple[tuple[float, float] | None, ...] = ()
    shades: tuple[float, float] | None = None
    tags: dict[str, str] = field(default_factory=dict, repr=False)
    band_tags: tuple[dict[str, str], ...] = field(default=(), repr=False)
    optics: dict[str, Any] = field(default_factory=dict)
    icc: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)

    @property
    def wavelengths(self) -> tuple[float, ...]:
        """The centre of each band in µm, or nothing unless all are known."""
        found = tuple(map(_wavelength, self.band_tags))
        return tuple(filter(None, found)) if all(found) else ()

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """What each band is, such as "red", "nir", "vv" or "scl"; "" where nothing says."""
        count = max(map(len, (self.band_names, self.band_tags, self.colours)))
        known = self.for_bands(count)
        tags, blank = known.band_tags or ({},) * count, ("",) * count
        microns = list(map(_wavelength, tags))
        is_microscopy = self.georeference is None and (self.dialect or self.optics)
        names = (
            () if is_microscopy else known.band_names
        )  # A stain may be called SCL, or Texas Red.
        return roles_of(names or blank, tags, microns, known.colours or blank)

    def with_roles(self, roles: Sequence[str]) -> "Profile":
        """With these roles stated among the band tags, which files and reviews keep."""
        tags = self.for_bands(len(roles)).band_tags or ({},) * len(roles)
        others = [{key: text for key, text in one.items() if key != ROLE} for one in tags]
        stated = [one | {ROLE: v} if v else one for one, v in zip(others, roles, strict=True)]
        return replace(self, band_tags=tuple(stated) if any(stated) else ())

    def select(self, bands: Sequence[int]) -> "Profile":
        """The profile of some of the bands, counted from 0."""

        def pick(values: Any) -> Any:
            is_per_band = isinstance(values, tuple) and values
            return tuple(values[band] for band in bands) if is_per_band else values

        chosen = {name: pick(getattr(self, name)) for name in _PER_BAND}
        return replace(self, **chosen, optics={k: pick(v) for k, v in self.optics.items()})

    def for_bands(self, count: int) -> "Profile":
        """Drop whatever describes another number of bands."""
        stale: dict[str, Any] = {n: () for n in _PER_BAND if len(getattr(self, n)) != count}
        optics = {
            k: v for k, v in self.optics.items() if not isinstance(v, tuple) or len(v) == count
        }
        return replace(self, **stale, optics=optics)

    def zoomed(self, down: float, across: float) -> "Profile":
        """The profile of the same scene with so many times more rows and columns."""
        factors = {"Y": down, "X": across}
        return replace(
            self,
            georeference=self.georeference and self.georeference.zoomed(down, across),
            spacing={axis: size / factors.get(axis, 1) for axis, size in self.spacing.items()},
        )


def joined_profile(bands: Sequence[Profile]) -> Profile:
    """The profile of an image made of single bands. What is not per band is the first's."""
    fields: dict[str, Any] = {
        name: tuple((getattr(band, name) or (blank,))[0] for band in bands)
        for name, blank in _PER_BAND.items()
        if any(getattr(band, name) for band in bands)
    }
    optics = {
        key: sum((band.optics[key] for band in bands), ()) if isinstance(value, tuple) else value
        for key, value in bands[0].optics.items()
        if all(key in band.optics for band in bands)
    }
    tags = {k: v for k, v in bands[0].tags.items() if all(b.tags.get(k) == v for b in bands)}
    nodata = next((band.nodata for band in bands if band.nodata is not None), None)
    return replace(bands[0], **fields, optics=optics, tags=tags, nodata=nodata)


def _wavelength(tags: dict[str, str]) -> float | None:
    tags = {key.lower(): text for key, text in tags.items()}
    try:
        value = float(tags["wavelength"])
    except (KeyError, ValueError):
        return None
    unit = tags.get("wavelength_units") or tags.get("wavelength_unit", "unknown")
    if unit.lower() == "unknown":  # No imaging band lies between 100 µm and 100 nm.
        unit = "nm" if value > 100 else "µm"
    return converted(value, unit, "µm")
