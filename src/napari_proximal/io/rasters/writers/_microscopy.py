"""A profile in the terms of ImageJ, and of OME."""

from typing import Any

import numpy as np

from napari_proximal.io.rasters._profile import GREY_LUT, IMAGEJ_TAGS, OME_CHANNEL_TAGS, Profile

_OME_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
_OME_WAVES = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def imagej_metadata(profile: Profile, bands: int, planes: int) -> dict[str, Any]:
    """What `tifffile.imwrite` takes for a file of so many channels, and planes of each."""
    listed = {
        "unit": profile.unit and profile.unit.replace("µm", "um"),
        "spacing": profile.spacing.get("Z"),
        "finterval": profile.spacing.get("T"),
    }
    found: dict[str, Any] = {key: value for key, value in listed.items() if value}
    found |= {key: profile.tags[key] for key in IMAGEJ_TAGS if key in profile.tags}
    if len(set(zip(profile.scales, profile.offsets, strict=True))) == 1:
        found |= {"cf": 0, "c0": profile.offsets[0], "c1": profile.scales[0]}
    for key in {"unit", "vunit"} & set(found):
        found[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in found[key])
    if profile.ranges and all(profile.ranges):
        ends = tuple(float(end) for pair in profile.ranges for end in pair or ())
        found |= {"Ranges": ends} if bands > 1 else {"min": ends[0], "max": ends[1]}
    if any(lut not in (None, GREY_LUT) for lut in profile.luts):
        found["LUTs"] = [lut_table(lut or GREY_LUT) for lut in profile.luts]
    if any(profile.band_names):
        found["Labels"] = list(profile.band_names) * planes
    if bands == 1:
        found.pop("mode", None)
    elif "LUTs" in found and found.get("mode") != "color":
        found["mode"] = "composite"
    return found


def lut_table(lut: bytes) -> Any:
    return np.frombuffer(lut, np.uint8).reshape(3, 256)


def ome_metadata(profile: Profile, channels: int) -> dict[str, Any]:
    """What `tifffile.imwrite` takes, with a description of so many channels."""
    from ome_types.model import UnitsLength

    metadata: dict[str, Any] = {}
    unit = "in" if profile.unit == "inch" else profile.unit
    if unit not in [known.value for known in UnitsLength]:
        unit = "pixel"
    for axis, size in profile.spacing.items():
        if axis == "T":
            metadata["TimeIncrement"] = size
        else:
            metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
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
    if band.luts and (lut := band.luts[0]) and lut_table(lut)[:, -1].any():
        found["Color"] = int.from_bytes(bytes([*lut_table(lut)[:, -1], 255]), signed=True)
    return found


def with_objective(xml: str, optics: dict[str, Any]) -> str:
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
