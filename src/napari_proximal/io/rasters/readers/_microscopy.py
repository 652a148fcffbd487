"""A TIFF file's resolution, what ImageJ adds, and checks of any microscope's steps and optics."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal.io.rasters._profile import GREY_LUT, IMAGEJ_TAGS, INVERTED_LUT, Profile
from napari_proximal.io.rasters._units import converted, in_seconds, unit_named
from napari_proximal.io.rasters.readers._appearance import colour_table

# The ends of the names that Bio-Formats gives to each maker's entries, in lower case letters only.
_OPTICS = {
    "na": r"(^|lens|objective)na$|numericalaperture$|numaperture$",
    "immersion": r"immersion(medium|ri|refractiveindex)?$|^(objective)?refracti(ve|on)index$",
    "sample": r"(sample|mounting|embedding)(medium)?(ri|refractiveindex)$",
    "wavelength": r"emissionwavelength(nm)?$|emwavelength$",
    "either wavelength": r"^wavelength(innm)?$",  # A camera's filter, or a confocal's laser.
    "excitation": r"excitationwavelength(nm)?$|exwavelength$",
    "pinhole": r"pinhole(size)?airy$",
    "pinhole size": r"pinhole(size|diameter|radius)?(um|m)?$",
    "objective": r"^objective(name|model)?$",
    "kind": r"acquisitionmode$|modality$",
}
_MEDIA = {"silicon": 1.406, "oil": 1.515, "glyc": 1.47, "water": 1.333, "air": 1.0, "dry": 1.0}
# By the letters of a mode's name. A STED is also called confocal, so the first that fits is taken.
_KINDS = {
    "STED": "sted",
    "light sheet": "spim|lightsheet|singleplane",
    "structured illumination": "structuredillum|^sim$",
    "two-photon": "multiphoton|twophoton|secondharmonic",
    "confocal": "confocal|spinningdisk|sweptfield",
    "transmitted light": "brightfield|transmitted",
    "widefield": "widefield",
    "TIRF": "tirf|totalinternal",
}
_WAVES = ("wavelength", "excitation")
_RANGES = {"na": (0.01, 1.8), "immersion": (1, 2), "sample": (1, 2)}


def imagej_profile(
    imagej: dict[str, Any], page: Any, makers: dict[str, tuple[Any, str]]
) -> tuple[Profile, list[str]]:
    """What a page's tags, ImageJ and the maker's steps say; and notes on what was of no use."""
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
    if "unit" not in imagej and (stated := in_microns(makers)).spacing.get("X"):
        profile, notes = stated, list[str]()  # The resolution beside it is that of a screen.
    else:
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
        optics=plausible_optics(optics_in(str(imagej.get("Info", "")))),
        **scales,
    )


def optics_in(info: str) -> dict[str, list[Any]]:
    """What lines of "name = value" state, for `plausible_optics`."""
    stated: dict[str, list[Any]] = {}
    for line in info.splitlines():
        key, *value = re.split("[=:]" if "=" not in line else "=", line, maxsplit=1)
        letters = re.sub("[^a-z]", "", key.rpartition("|")[2].lower())
        name = next((name for name, ending in _OPTICS.items() if re.search(ending, letters)), None)
        if name and value:
            stated.setdefault(name, []).append(value[0].strip())
    return stated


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


def in_microns(steps: dict[str, tuple[Any, Any]]) -> Profile:
    """A profile with the steps that are lengths or times."""
    profile = with_spacing(steps, "µm")[0]
    return profile if set(profile.spacing) - {"T"} else replace(profile, unit=None)


def ramp_to(colour: Sequence[int]) -> bytes | None:
    """The table from black to a channel's red, green and blue, if it has them."""
    if len(colour) != 3:
        return None
    ramp = np.rint(np.outer(list(colour), np.arange(256) / 255)).astype(np.uint8).tobytes()
    return ramp if any(colour) else GREY_LUT


def plausible_optics(stated: dict[str, list[Any]]) -> dict[str, Any]:
    """`Profile.optics`, from all that a file states under each key of `_OPTICS`.

    Wavelengths are in nm. A channel that states none, such as transmitted light, has None.
    """
    optics: dict[str, Any] = {}
    for name, (low, high) in _RANGES.items():
        texts = stated.get(name, ())
        values = list(filter(None, (number(text) or _index(text) for text in texts)))
        if name == "immersion" and not values:
            values = list(filter(None, map(_index, stated.get("objective", ()))))
        # A file may list every objective of the turret.
        if values and np.ptp(values) < 0.005 and low <= values[0] <= high:
            optics[name] = values[0]
    emitted, exciting = (_each(stated.get(name), 150, 3000, 1000) for name in _WAVES)
    pinholes = _each(stated.get("pinhole"), 0.05, 20, 1)
    kinds = set(map(_kind, stated.get("kind", ()))) - {None}
    kinds = kinds - {"transmitted light"} or kinds
    # Only two photons together give light of a shorter wavelength than their own.
    if any(a and b and a > b + 0.1 for a, b in zip(exciting, emitted, strict=False)):
        kinds = {"two-photon"} if kinds <= {"confocal"} else kinds
    if not kinds and (pinholes or any(map(number, stated.get("pinhole size", ())))):
        kinds = {"confocal"}
    if kinds <= {"widefield"}:
        emitted = emitted or _each(stated.get("either wavelength"), 150, 3000, 1000)
    found = {"wavelength": emitted, "excitation": exciting, "pinhole": pinholes}
    if len(kinds) == 1:
        optics["kind"] = kinds.pop()
    return optics | {name: value for name, value in found.items() if value}


def _index(text: Any) -> float | None:
    """Of the medium that a text names, such as "Plan-Apochromat 63x/1.40 Oil DIC"."""
    words = re.findall("[a-z]+", str(text).lower())
    named = (n for medium, n in _MEDIA.items() if any(w.startswith(medium) for w in words))
    return next(named, None)


def _each(texts: list[Any] | None, low: float, high: float, unit: float) -> tuple[Any, ...]:
    values = [number(re.sub(r"(nm|AU)$", "", str(text))) or 0.0 for text in texts or ()]
    each = tuple(value / unit if low <= value <= high else None for value in values)
    return each if any(each) else ()


def _kind(mode: Any) -> str | None:
    letters = re.sub("[^a-z]", "", str(mode).lower())
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, letters)), None)
