"""What an OME description says, through ome-types: voxels, time, channels and optics."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

import numpy as np
import ome_types
from ome_types.model import OME, Channel, Image, Pixels
from xsdata.formats.dataclass.parsers.config import ParserConfig

from napari_proximal.io.rasters._profile import OME_CHANNEL_TAGS, Profile
from napari_proximal.io.rasters._units import converted, in_seconds
from napari_proximal.io.rasters.readers._microscopy import (
    number,
    optics_in,
    plausible_optics,
    ramp_to,
    with_spacing,
)

_SCHEMA = "{http://www.openmicroscopy.org/Schemas/OME/2016-06}"
_USED = (
    *("Instrument", "Objective", "ObjectiveSettings"),
    *("Image", "Description", "Pixels", "Channel", "Plane"),
)
# Validation would refuse a whole description for one slip, such as "um" or a step of 0.
_UNVALIDATED = ParserConfig(
    class_factory=lambda kind, fields: kind.model_construct(**fields),  # type: ignore[attr-defined]
    fail_on_unknown_properties=False,
)


def parse_ome(xml: str) -> OME:
    """The description as objects. A value that is not of its field's type stays text."""
    with warnings.catch_warnings(action="ignore"):
        return ome_types.from_xml(xml.encode(), parser_kwargs={"config": _UNVALIDATED})


@lru_cache(1)  # The viewer opens a file twice, and a long series takes a second to parse.
def ome_profile(xml: str, series: int) -> tuple[Profile, list[str]]:
    """What is known of one series, and notes on what could not be used."""
    try:
        ome = parse_ome(_used_part(xml))
    except (ValueError, SyntaxError):
        return Profile(), ["Its OME description is damaged, so the voxel size is not known."]
    if not (images := [image for image in ome.images if "pixels" in image.model_fields_set]):
        return Profile(), []
    image = images[series if series < len(images) else 0]
    pixels, channels = image.pixels, image.pixels.channels
    steps = {
        axis.upper(): (size, _text(getattr(pixels, f"physical_size_{axis}_unit")))
        for axis in "xyz"
        if (size := getattr(pixels, f"physical_size_{axis}")) is not None
    }
    unit = next((unit for _, unit in steps.values()), None)
    profile, notes = with_spacing(steps | {"T": _interval(pixels)}, unit)
    names = tuple(channel.name or channel.fluor or "" for channel in channels)
    luts, tags = tuple(map(_lut, channels)), tuple(map(_tags, channels))
    profile = replace(
        profile,
        dialect="ome",
        band_names=names if any(names) else (),
        luts=luts if any(luts) else (),
        band_tags=tags if any(tags) else (),
        optics=_optics(ome, image),
    )
    return profile, notes


def _used_part(xml: str) -> str:
    """The elements that are read, which all schemas share.

    Even without validation, ome-types stops at a malformed date or colour, or an unknown schema.
    """
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = _SCHEMA + element.tag.rpartition("}")[2]
        element[:] = [child for child in element if child.tag.rpartition("}")[2] in _USED]
        if (colour := number(element.attrib.pop("Color", None))) is not None:
            element.set("Color", str(int(colour)))
    return ElementTree.tostring(root, "unicode")


def _text(value: Any) -> str:
    """A field as it is written, whether or not it is one of the schema's choices."""
    return str(getattr(value, "value", value))


def _interval(pixels: Pixels) -> tuple[Any, str]:
    """The time between frames: as it is given, or else from the times of the planes."""
    if pixels.time_increment:
        return pixels.time_increment, _text(pixels.time_increment_unit)
    times = {
        getattr(plane, "the_t", 0): in_seconds(time, _text(plane.delta_t_unit)) or 0.0
        for plane in pixels.planes
        if getattr(plane, "the_z", None) == getattr(plane, "the_c", None) == 0
        if (time := number(plane.delta_t)) is not None
    }
    steps = np.diff([times[frame] for frame in sorted(times)])
    return np.median(steps) if steps.size else None, "s"


def _lut(channel: Channel) -> bytes | None:
    """The table from black to the channel's colour, if it states one."""
    if "color" not in channel.model_fields_set:
        return None
    return ramp_to(channel.color.as_rgb_tuple()[:3])


def _tags(channel: Channel) -> dict[str, str]:
    stated = {name.replace("_", ""): getattr(channel, name) for name in channel.model_fields_set}
    return {tag: _text(stated[tag.lower()]) for tag in OME_CHANNEL_TAGS if tag.lower() in stated}


def _optics(ome: OME, image: Image) -> dict[str, Any]:
    used, channels = image.objective_settings, image.pixels.channels
    lenses = [lens for instrument in ome.instruments for lens in instrument.objectives]
    lenses = [lens for lens in lenses if used and lens.id == used.id] or lenses
    media: list[Any] = [used.refractive_index] if used and used.refractive_index else []
    emitted = [(one.emission_wavelength, one.emission_wavelength_unit) for one in channels]
    exciting = [(one.excitation_wavelength, one.excitation_wavelength_unit) for one in channels]
    return plausible_optics(
        optics_in(image.description or "")  # OME has no term for Airy units, or the sample's index.
        | {
            "objective": [lens.model for lens in lenses],
            "pinhole size": [channel.pinhole_size for channel in channels],
            "na": [lens.lens_na for lens in lenses],
            "immersion": media or [_text(lens.immersion) for lens in lenses],
            "kind": [_text(channel.acquisition_mode) for channel in channels],
            "wavelength": [_in_nanometres(*wave) for wave in emitted],
            "excitation": [_in_nanometres(*wave) for wave in exciting],
        }
    )


def _in_nanometres(length: Any, unit: Any) -> float | None:
    return converted(number(length) or 0.0, _text(unit), "nm")
