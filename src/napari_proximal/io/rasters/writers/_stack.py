"""Writing the formats that hold stacks: ImageJ and OME TIFF, and .npy."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.io.rasters._pixel_size import is_print_size
from napari_proximal.io.rasters._profile import (
    GREY_LUT,
    IMAGEJ_TAGS,
    INVERTED_LUT,
    OME_CHANNEL_TAGS,
    PROVENANCE,
    PROVENANCE_CODE,
    RGB,
    Profile,
)
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.writers._blocks import Blocks
from napari_proximal.io.rasters.writers._gdal import geotiff_tags

# These writers hold a whole plane in memory.
_LARGEST_PLANE = 2**26
_TEXT_TAGS = {
    "TIFFTAG_DATETIME": 306,
    "TIFFTAG_ARTIST": 315,
    "TIFFTAG_COPYRIGHT": 33432,
    PROVENANCE: PROVENANCE_CODE,
}
_OME_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "two-photon": "MultiPhotonMicroscopy",
    "light sheet": "SPIM",
    "structured illumination": "StructuredIllumination",
    "transmitted light": "BrightField",
    "STED": "STED",
    "TIRF": "TIRF",
}
_OME_WAVES = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def needs_pages(path: Path, raster: Raster) -> bool:
    """Whether a TIFF file needs what GDAL cannot write: pages, ImageJ's or OME's terms, or ICC."""
    if math.prod(raster.stack) > 1 or ".ome." in path.name.lower():
        return True
    profile = raster.profile
    is_special = _is_microscopy(profile) or profile.icc is not None
    return is_special and profile.georeference is None and math.prod(raster.size) <= _LARGEST_PLANE


def _is_microscopy(profile: Profile) -> bool:
    is_coloured = any(lut not in (None, GREY_LUT, INVERTED_LUT) for lut in profile.luts)
    is_calibrated = profile.unit not in (None, "inch", "cm")
    return bool(profile.dialect or profile.optics or is_calibrated or is_coloured)


def write_stack(path: Path, blocks: Blocks) -> list[str]:
    """Write a TIFF file of pages, for ImageJ if that format can hold everything."""
    import tifffile

    raster, dtype = blocks.raster, blocks.encoder.dtype
    profile, spacing = raster.profile, raster.profile.spacing
    if dtype.kind == "f" and profile.georeference is None:
        blocks.encoder.nodata = None  # ImageJ knows only NaN.
    colour = profile.colours == RGB
    as_samples = colour or raster.alpha is not None  # Only a sample can be marked as alpha.
    axes = ome_axes(profile.axes, channels_free=as_samples or blocks.count == 1)
    bands = (blocks.count,) if blocks.count > 1 else ()
    shape = (*raster.stack, *((*raster.size, *bands) if as_samples else (*bands, *raster.size)))
    is_big = math.prod(shape) * dtype.itemsize >= 2**32 - 2**25
    dialect = _dialect(path, blocks, axes, is_big)
    plane_axes = "YXS" if as_samples else "CYX" if bands else "YX"
    metadata: dict[str, Any] = {"axes": axes + plane_axes}
    look: dict[str, Any] = {"photometric": "rgb" if colour else "minisblack"}
    if raster.alpha is not None:
        others = ["unspecified"] * (raster.bands - (3 if colour else 1))
        look |= {"planarconfig": "contig", "extrasamples": [*others, "unassalpha"]}
    if dialect == "imagej":
        metadata |= _imagej_metadata(
            profile, 1 if colour else blocks.count, math.prod(raster.stack), dtype.kind == "f"
        )
        if "LUTs" in metadata and blocks.count == 1:  # ImageJ takes a single table from the tags.
            if profile.luts == (INVERTED_LUT,):
                look["photometric"] = "miniswhite"
            else:
                look["extratags"] = [(320, "H", 768, metadata["LUTs"][0].ravel() * np.uint16(256))]
    elif dialect == "ome":
        metadata |= _ome_metadata(profile, 0 if as_samples else raster.bands)
    if dialect != "imagej" and profile.luts == (INVERTED_LUT,):
        look["photometric"] = "miniswhite"
    tags = [*look.pop("extratags", []), *geotiff_tags(profile.georeference, blocks.encoder.nodata)]
    for name, code in _TEXT_TAGS.items():
        if name in profile.tags:
            tags.append((code, 2, 0, profile.tags[name].encode() + b"\0"))
    if profile.icc:
        tags.append((34675, 7, len(profile.icc), profile.icc))
    if {"X", "Y"} <= set(spacing):
        look["resolution"] = 1 / spacing["X"], 1 / spacing["Y"]
    if dialect != "imagej":
        look["resolutionunit"] = {"inch": 2, "cm": 3}.get(str(profile.unit), 1)

    def pages() -> Iterator[Array]:
        for plane, _, _ in blocks.windows(whole_planes=True):
            values = blocks.read(plane)
            yield from [np.moveaxis(values, 0, -1)] if as_samples else values

    tifffile.imwrite(
        path,
        pages(),
        shape=shape,
        dtype=dtype,
        metadata=metadata,
        imagej=dialect == "imagej",
        ome=dialect == "ome",
        bigtiff=is_big,
        extratags=tags,
        **look,
    )
    if dialect == "ome" and profile.optics:
        xml = _with_objective(str(tifffile.tiffcomment(path)), profile.optics)
        tifffile.tiffcomment(path, xml.encode())
    return unmarked(blocks, "A TIFF stack")


def _dialect(path: Path, blocks: Blocks, axes: str, is_big: bool) -> str | None:
    raster, dtype = blocks.raster, blocks.encoder.dtype.name
    profile, is_asked = raster.profile, ".ome." in path.name.lower()
    if not (is_asked or axes or _is_microscopy(profile)):
        return None  # A photograph.
    wants_ome = profile.dialect == "ome" or profile.band_names or profile.optics
    suits_imagej = (
        axes in ("", "T", "Z", "TZ")
        and dtype in (("uint8",) if profile.colours == RGB else ("uint8", "uint16", "float32"))
        and not (is_asked or is_big or raster.alpha)
    )
    if suits_imagej and (profile.dialect == "imagej" or not wants_ome):
        return "imagej"
    return None if "Q" in axes or dtype in ("int64", "uint64") else "ome"


def ome_axes(axes: str, channels_free: bool) -> str:
    """Give the letters Z, T and C, in that order, to axes that have none of them."""
    spare = [letter for letter in "ZTC"[: 2 + channels_free] if letter not in axes]
    named = [axis if axis in "TZ" else spare.pop(0) if spare else "Q" for axis in reversed(axes)]
    return "".join(reversed(named))


def write_npy(path: Path, blocks: Blocks) -> list[str]:
    """Write a bare array: with the axes of a bare source, or else with the bands last."""
    raster, dtype = blocks.raster, blocks.encoder.dtype
    blocks.encoder.nodata = None
    axis, lengths = raster.profile.band_axis, [*raster.stack, *raster.size]
    banded = blocks.count > 1 or axis is not None
    axis = len(lengths) if axis is None else axis % (len(lengths) + 1)
    shape = (*lengths[:axis], blocks.count, *lengths[axis:])
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape if banded else (*lengths,)}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        offset = stream.tell()
        # A full disk must show here: in a mapped file it would kill the process.
        for left in range(math.prod(shape) * dtype.itemsize, 0, -(2**24)):
            stream.write(bytes(min(left, 2**24)))
    for plane, rows, columns in blocks.windows():
        mapped = np.memmap(path, dtype, "r+", offset, shape)
        np.moveaxis(mapped, axis, -3)[plane][:, rows, columns] = blocks.read(plane, rows, columns)
        del mapped
    return unmarked(blocks, "A .npy file")


def unmarked(blocks: Blocks, kind: str) -> list[str]:
    """A note, if this `kind` of file has lost the missing pixels."""
    encoder = blocks.encoder
    if encoder.missing and encoder.nodata is None and encoder.dtype.kind != "f":
        return [f"{kind} of integers cannot mark missing pixels; they were written as 0."]
    return []


def _imagej_metadata(profile: Profile, bands: int, planes: int, is_float: bool) -> dict[str, Any]:
    """What `tifffile.imwrite` takes for a file of so many channels, and planes of each."""
    listed = {
        "unit": profile.unit and profile.unit.replace("µm", "um"),
        "spacing": profile.spacing.get("Z"),
        "finterval": profile.spacing.get("T"),
    }
    found: dict[str, Any] = {key: value for key, value in listed.items() if value}
    found |= {key: profile.tags[key] for key in IMAGEJ_TAGS if key in profile.tags}
    if is_float:  # ImageJ would ignore the curve.
        found = {key: value for key, value in found.items() if not re.fullmatch(r"c[f\d]", key)}
    if len(set(zip(profile.scales, profile.offsets, strict=True))) == 1:
        found |= {"cf": 0, "c0": profile.offsets[0], "c1": profile.scales[0]}
    for key in {"unit", "vunit"} & set(found):
        found[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in found[key])
    if profile.ranges and all(profile.ranges):
        ends = tuple(float(end) for pair in profile.ranges for end in pair or ())
        found |= {"Ranges": ends} if bands > 1 else {"min": ends[0], "max": ends[1]}
    if any(lut not in (None, GREY_LUT) for lut in profile.luts):
        found["LUTs"] = [_lut_table(lut or GREY_LUT) for lut in profile.luts]
    if any(profile.band_names):
        found["Labels"] = list(profile.band_names) * planes
    if bands == 1:
        found.pop("mode", None)
    elif "LUTs" in found and found.get("mode") != "color":
        found["mode"] = "composite"
    return found


def _lut_table(lut: bytes) -> Any:
    return np.frombuffer(lut, np.uint8).reshape(3, 256)


def _ome_metadata(profile: Profile, channels: int) -> dict[str, Any]:
    """What `tifffile.imwrite` takes, with a description of so many channels."""
    from ome_types.model import UnitsLength

    metadata: dict[str, Any] = {}
    unit = "in" if profile.unit == "inch" else profile.unit
    if unit not in [known.value for known in UnitsLength]:
        unit = "pixel"
    for axis, size in profile.spacing.items():
        if axis == "T":
            metadata["TimeIncrement"] = size
        elif profile.dialect == "ome" or not is_print_size(profile):
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    pinholes = enumerate(profile.optics.get("pinhole", ()), start=1)
    lines = [f"PinholeSizeAiry #{band} = {size}" for band, size in pinholes]
    if "sample" in profile.optics:
        lines.append(f"Sample refractive index = {profile.optics['sample']}")
    if lines:
        metadata["Description"] = "\n".join(lines)
    if channels:
        metadata["Channel"] = [_ome_channel(profile.select([band])) for band in range(channels)]
    return metadata


def _ome_channel(band: Profile) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, name in _OME_WAVES.items():
        if microns := band.optics.get(key, [None])[0]:
            found |= {name: round(1000 * microns, 6), f"{name}Unit": "nm"}
    if mode := _OME_MODES.get(band.optics.get("kind", "")):
        found["AcquisitionMode"] = mode
    for tags in band.band_tags:
        found |= {key: text for key, text in tags.items() if key in OME_CHANNEL_TAGS}
    if any(band.band_names):
        found["Name"] = band.band_names[0]
    if band.luts and (lut := band.luts[0]) and _lut_table(lut)[:, -1].any():
        found["Color"] = int.from_bytes(bytes([*_lut_table(lut)[:, -1], 255]), signed=True)
    return found


def _with_objective(xml: str, optics: dict[str, Any]) -> str:
    """An OME description with the objective in it, which tifffile does not write."""
    from ome_types.model import Instrument, InstrumentRef, Objective, ObjectiveSettings

    from napari_proximal.io.rasters.readers import parse_ome

    if "na" not in optics and "immersion" not in optics:
        return xml
    ome, lens = parse_ome(xml), Objective(id="Objective:0", lens_na=optics.get("na"))
    ome.instruments.append(Instrument(id="Instrument:0", objectives=[lens]))
    image = ome.images[0]
    image.instrument_ref = InstrumentRef(id="Instrument:0")
    image.objective_settings = ObjectiveSettings(
        id=lens.id, refractive_index=optics.get("immersion")
    )
    return ome.to_xml()
