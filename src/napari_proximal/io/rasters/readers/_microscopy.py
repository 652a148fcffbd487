"""What ImageJ and OME write into a TIFF file: voxels, time, channels and how to show them."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_proximal.io.rasters._profile import GREY_LUT, INVERTED_LUT, Profile
from napari_proximal.io.rasters._units import converted, in_seconds, unit_named

# What an ImageJ description holds that stays true of a result.
_IMAGEJ_KEPT = ("Info", "mode", "vunit", "fps", "cf", "c0", "c1", "c2", "c3", "c4")
_OME_OWN = ("ID", "Name", "SamplesPerPixel", "Color")


def calibration(tiff: Any, series: int) -> tuple[Profile, list[str]]:
    """What is known of one series of a file, and notes on what could not be used."""
    if tiff.is_ome:
        return _ome(tiff.ome_metadata, series)
    page, imagej = tiff.series[series].keyframe, tiff.imagej_metadata or {}
    unit = imagej.get("unit") or {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    lengths = {}
    for axis in "YX":
        resolution = page.tags.valueof(f"{axis}Resolution", (0, 0))
        count, length = resolution[:2] if isinstance(resolution, tuple) else (resolution, 1)
        if count and length and (unit or count != length):
            lengths[axis] = length / count, imagej.get(f"{axis.lower()}unit", unit)
    # ImageJ leaves out a step of 1; tifffile, which signs as 1.11a, leaves out an unknown one.
    implied = "unit" in imagej and ("zunit" in imagej or imagej.get("ImageJ") != "1.11a")
    if step := imagej.get("spacing", int(implied and imagej.get("slices", 1) > 1)):
        lengths["Z"] = step, imagej.get("zunit", unit)
    profile, notes = _spaced(lengths, unit, imagej.get("finterval"), imagej.get("tunit", "s"))
    return _with_imagej_channels(profile, imagej, page) if imagej else profile, notes


def _spaced(
    lengths: dict[str, tuple[Any, Any]], unit: Any, interval: Any, time_unit: Any
) -> tuple[Profile, list[str]]:
    """Every length in `unit`, and the interval in seconds."""
    spacing, notes = {}, []
    for axis, (text, own) in (lengths | {"T": (interval, time_unit)}).items():
        if not (size := abs(_number(text) or 0)):
            continue
        if found := in_seconds(size, own) if axis == "T" else converted(size, own, unit):
            spacing[axis] = found
        else:
            wanted = "seconds" if axis == "T" else unit_named(unit) or "pixels"
            notes.append(
                f"The step along {axis}, {size:g} {unit_named(own)}, cannot be put in {wanted} "
                "and was left out."
            )
    return Profile(spacing=spacing, unit=unit_named(unit)), notes


def _number(text: Any) -> float | None:
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _with_imagej_channels(profile: Profile, imagej: dict[str, Any], page: Any) -> Profile:
    count = max(imagej.get("channels", 1), page.samplesperpixel)
    tables = imagej.get("LUTs", [])
    luts = [np.asarray(one, np.uint8).tobytes() for one in np.reshape(tables, (-1, 768))]
    if not luts and page.colormap is not None and page.colormap.shape == (3, 256):
        luts = [(page.colormap >> 8 * (page.colormap.max() > 255)).astype(np.uint8).tobytes()]
    elif not luts and page.photometric == 0:
        luts = [INVERTED_LUT]
    ends: Any = imagej.get("Ranges") or (_number(imagej.get("min")), _number(imagej.get("max")))
    ranges = [(a, b) for a, b in zip(ends[::2], ends[1::2], strict=False) if None not in (a, b)]
    labels = imagej.get("Labels", [])
    labels = [str(text).partition("\n")[0] for text in np.atleast_1d(labels)]
    # Slice labels name the channels only if they are the same in every plane.
    is_named = count > 1 and labels == labels[:count] * (len(labels) // count)
    tags = {key: str(imagej[key]) for key in _IMAGEJ_KEPT if key in imagej}
    scales: dict[str, Any] = {}
    if tags.get("cf") == "0":  # A straight line.
        offset, scale = _number(tags.pop("c0", 0)) or 0.0, _number(tags.pop("c1", 1)) or 1.0
        scales = {"scales": (scale,) * count, "offsets": (offset,) * count}
        del tags["cf"]
    return replace(
        profile,
        dialect="imagej",
        band_names=tuple(labels[:count]) if is_named and any(labels) else (),
        luts=tuple(luts * count if len(luts) == 1 else luts[:count]),
        ranges=tuple((a, b) if a < b else None for a, b in ranges[:count]),
        tags=tags,
        **scales,
    )


def _ome(xml: str, series: int) -> tuple[Profile, list[str]]:
    try:
        images = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    except ElementTree.ParseError:
        return Profile(), ["Its OME description is damaged, so the voxel size is not known."]
    if not images:
        return Profile(), []
    pixels = images[series if series < len(images) else 0]
    lengths = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "XYZ"
        if pixels.get(f"PhysicalSize{axis}")
    }
    unit = next((unit for _, unit in lengths.values()), None)
    profile, notes = _spaced(lengths, unit, *_ome_interval(pixels))
    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name") or channel.get("Fluor", "") for channel in channels)
    luts = tuple(_ramp(channel.get("Color")) for channel in channels)
    tags = tuple({k: v for k, v in c.attrib.items() if k not in _OME_OWN} for c in channels)
    profile = replace(
        profile,
        dialect="ome",
        band_names=names if any(names) else (),
        luts=luts if any(luts) else (),
        band_tags=tags if any(tags) else (),
    )
    return profile, notes


def _ome_interval(pixels: ElementTree.Element) -> tuple[Any, str]:
    """The time between frames: as it is given, or else from the times of the planes."""
    if interval := pixels.get("TimeIncrement"):
        return interval, pixels.get("TimeIncrementUnit", "s")
    times = {
        int(plane.get("TheT", 0)): in_seconds(time, plane.get("DeltaTUnit", "s")) or 0.0
        for plane in pixels.findall("{*}Plane[@TheZ='0'][@TheC='0']")
        if (time := _number(plane.get("DeltaT"))) is not None
    }
    steps = np.diff([times[frame] for frame in sorted(times)])
    return np.median(steps) if steps.size else None, "s"


def _ramp(colour: str | None) -> bytes | None:
    """The table from black to an OME colour, which is RGBA packed in a signed integer."""
    if (packed := _number(colour)) is None:
        return None
    ends = list((int(packed) % 2**32).to_bytes(4)[:3])
    ramp = np.rint(np.outer(ends, np.arange(256) / 255)).astype(np.uint8).tobytes()
    return ramp if any(ends) else GREY_LUT
