"""A TIFF file's resolution, what ImageJ adds, and checks of any microscope's steps and optics."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal.io.rasters._profile import IMAGEJ_TAGS, INVERTED_LUT, Profile
from napari_proximal.io.rasters._units import converted, in_seconds, unit_named
from napari_proximal.io.rasters.readers._appearance import colour_table

# The ends of the names that Bio-Formats gives to each maker's entries, in lower case letters only.
_OPTICS = {
    "na": r"(^|lens|objective)na$|numericalaperture$|numaperture$",
    "immersion": r"immersion(medium|ri|refractiveindex)?$|^(objective)?refracti(ve|on)index$",
    "sample": r"(sample|mounting|embedding)(medium)?(ri|refractiveindex)$",
    "wavelength": r"emissionwavelength(nm)?$|^wavelength(innm)?$|emwavelength$",
    "excitation": r"excitationwavelength(nm)?$|exwavelength$",
    "kind": r"acquisitionmode$|modality$",
}
_MEDIA = {"oil": 1.515, "glycerol": 1.47, "silicone": 1.406, "water": 1.333, "air": 1.0, "dry": 1.0}
_RANGES = {"na": (0.01, 1.8), "immersion": (1, 2), "sample": (1, 2)}


def imagej_profile(imagej: dict[str, Any], page: Any) -> tuple[Profile, list[str]]:
    """What a page's tags and ImageJ's metadata, if any, say; and notes on what was of no use."""
    unit = imagej.get("unit") or {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    steps = {}
    for axis in "YX":
        resolution = page.tags.valueof(f"{axis}Resolution", (0, 0))
        count, length = resolution[:2] if isinstance(resolution, tuple) else (resolution, 1)
        if count and length and (unit or count != length):
            steps[axis] = length / count, imagej.get(f"{axis.lower()}unit", unit)
    # ImageJ leaves out a step of 1; tifffile, which signs as 1.11a, leaves out an unknown one.
    implied = "unit" in imagej and ("zunit" in imagej or imagej.get("ImageJ") != "1.11a")
    if step := imagej.get("spacing", int(implied and imagej.get("slices", 1) > 1)):
        steps["Z"] = step, imagej.get("zunit", unit)
    steps["T"] = imagej.get("finterval"), imagej.get("tunit", "s")
    profile, notes = with_spacing(steps, unit)
    return _with_channels(profile, imagej, page) if imagej else profile, notes


def _with_channels(profile: Profile, imagej: dict[str, Any], page: Any) -> Profile:
    count = max(imagej.get("channels", 1), page.samplesperpixel)
    tables = imagej.get("LUTs", [])
    luts = [np.asarray(one, np.uint8).tobytes() for one in np.reshape(tables, (-1, 768))]
    if not luts and page.colormap is not None and page.colormap.shape == (3, 256):
        luts = [colour_table(page.colormap).tobytes()]
    elif not luts and page.photometric == 0:
        luts = [INVERTED_LUT]
    ends: Any = imagej.get("Ranges") or (number(imagej.get("min")), number(imagej.get("max")))
    ranges = [(a, b) for a, b in zip(ends[::2], ends[1::2], strict=False) if None not in (a, b)]
    labels = imagej.get("Labels", [])
    labels = [str(text).partition("\n")[0] for text in np.atleast_1d(labels)]
    # Slice labels name the channels only if they are the same in every plane.
    is_named = count > 1 and labels == labels[:count] * (len(labels) // count)
    tags = {key: str(imagej[key]) for key in IMAGEJ_TAGS if key in imagej}
    scales: dict[str, Any] = {}
    if tags.get("cf") == "0":  # A straight line.
        offset, scale = number(tags.pop("c0", 0)) or 0.0, number(tags.pop("c1", 1)) or 1.0
        scales = {"scales": (scale,) * count, "offsets": (offset,) * count}
        del tags["cf"]
    return replace(
        profile,
        dialect="imagej",
        band_names=tuple(labels[:count]) if is_named and any(labels) else (),
        luts=tuple(luts * count if len(luts) == 1 else luts[:count]),
        ranges=tuple((a, b) if a < b else None for a, b in ranges[:count]),
        tags=tags,
        optics=_optics(str(imagej.get("Info", ""))),
        **scales,
    )


def _optics(info: str) -> dict[str, Any]:
    stated: dict[str, list[Any]] = {}
    for line in info.splitlines():
        key, *value = re.split("[=:]" if "=" not in line else "=", line, maxsplit=1)
        letters = re.sub("[^a-z]", "", key.rpartition("|")[2].lower())
        name = next((name for name, ending in _OPTICS.items() if re.search(ending, letters)), None)
        if name and value:
            stated.setdefault(name, []).append(value[0].strip())
    return plausible_optics(stated)


def number(text: Any) -> float | None:
    """A finite number, with a decimal point or comma; None for anything else."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def with_spacing(steps: dict[str, tuple[Any, Any]], unit: Any) -> tuple[Profile, list[str]]:
    """A profile with each axis's (step, unit) put in `unit`, or seconds; and notes on the rest."""
    spacing, notes = {}, []
    for axis, (text, own) in steps.items():
        if not (size := abs(number(text) or 0)):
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


def plausible_optics(stated: dict[str, list[Any]]) -> dict[str, Any]:
    """`Profile.optics`, from all that a file states under each key. Wavelengths are in nm."""
    optics: dict[str, Any] = {}
    for name, (low, high) in _RANGES.items():
        texts = stated.get(name, ())
        values = {_MEDIA.get(str(text).lower()) or number(text) for text in texts} - {None}
        # A file may list every objective of the turret.
        if len(values) == 1 and low <= (value := values.pop() or 0) <= high:
            optics[name] = value
    for name in "wavelength", "excitation":
        lengths = [number(str(text).removesuffix("nm")) or 0.0 for text in stated.get(name, ())]
        if lengths and all(150 <= length <= 3000 for length in lengths):
            optics[name] = tuple(length / 1000 for length in lengths)
    modes = " ".join(map(str, stated.get("kind", ()))).lower()
    if found := re.search("confocal|widefield", modes):
        optics["kind"] = found[0]
    return optics
