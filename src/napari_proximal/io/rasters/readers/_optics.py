"""What a microscope's TIFF file says of its optics: in OME-XML, or in ImageJ's Info."""

import re
from typing import Any
from xml.etree import ElementTree

from napari_proximal.io.rasters._units import converted

_MEDIA = {"oil": 1.515, "glycerol": 1.47, "silicone": 1.406, "water": 1.333, "air": 1.0, "dry": 1.0}
_RANGES = {"na": (0.01, 1.8), "immersion": (1, 2), "sample": (1, 2)}
_WAVES = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}
# The ends of the names that Bio-Formats gives to each maker's entries, in lower case letters only.
_NAMES = {
    "na": r"(^|lens|objective)na$|numericalaperture$|numaperture$",
    "immersion": r"immersion(medium|ri|refractiveindex)?$|^(objective)?refracti(ve|on)index$",
    "sample": r"(sample|mounting|embedding)(medium)?(ri|refractiveindex)$",
    "wavelength": r"emissionwavelength(nm)?$|^wavelength(innm)?$|emwavelength$",
    "excitation": r"excitationwavelength(nm)?$|exwavelength$",
    "kind": r"acquisitionmode$|modality$",
}


def read_optics(tiff: Any, series: int) -> dict[str, Any]:
    """The entries of `Profile.optics` that the file states, if they are believable."""
    if tiff.is_ome:
        stated = _from_ome(tiff.ome_metadata, series)
    else:
        stated = _from_lines(str((tiff.imagej_metadata or {}).get("Info", "")))
    optics: dict[str, Any] = {}
    for name, (low, high) in _RANGES.items():
        values = {_index(text) for text in stated.get(name, ())} - {None}
        # A file may list every objective of the turret.
        if len(values) == 1 and low <= (value := values.pop() or 0) <= high:
            optics[name] = value
    for name in _WAVES:
        lengths = [_number(text) or 0.0 for text in stated.get(name, ())]
        if lengths and all(150 <= length <= 3000 for length in lengths):
            optics[name] = tuple(length / 1000 for length in lengths)
    modes = " ".join(map(str, stated.get("kind", ()))).lower()
    if found := re.search("confocal|widefield", modes):
        optics["kind"] = found[0]
    return optics


def _from_ome(xml: str, series: int) -> dict[str, list[Any]]:
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return {}
    if not (images := root.findall("{*}Image")):
        return {}
    image = images[series if series < len(images) else 0]
    used: Any = next((one.attrib for one in image.findall("{*}ObjectiveSettings")), {})
    lenses = root.findall(".//{*}Objective")
    lenses = [lens for lens in lenses if lens.get("ID") == used.get("ID")] or lenses
    channels = image.findall(".//{*}Channel")
    media = [used.get("RefractiveIndex")] if "RefractiveIndex" in used else []
    stated: dict[str, list[Any]] = {
        "na": [lens.get("LensNA") for lens in lenses],
        "immersion": media or [lens.get("Immersion") for lens in lenses],
        "kind": [channel.get("AcquisitionMode") for channel in channels],
    }
    for name, key in _WAVES.items():
        stated[name] = [
            converted(_number(one.get(key)) or 0.0, one.get(f"{key}Unit", "nm"), "nm")
            for one in channels
        ]
    return stated


def _from_lines(info: str) -> dict[str, list[Any]]:
    stated: dict[str, list[Any]] = {}
    for line in info.splitlines():
        key, *value = re.split("[=:]" if "=" not in line else "=", line, maxsplit=1)
        letters = re.sub("[^a-z]", "", key.rpartition("|")[2].lower())
        name = next((name for name, pattern in _NAMES.items() if re.search(pattern, letters)), None)
        if name and value:
            stated.setdefault(name, []).append(value[0].strip())
    return stated


def _index(text: Any) -> float | None:
    return _MEDIA.get(str(text).lower()) or _number(text)


def _number(text: Any) -> float | None:
    found = re.fullmatch(r"(\d+(?:[.,]\d*)?)\s*(nm)?", str(text))
    return float(found[1].replace(",", ".")) if found else None
