"""What every microscope's file may state, checked: the steps along its axes, and its optics."""

import math
import re
from typing import Any

from napari_proximal.io.rasters._profile import Profile
from napari_proximal.io.rasters._units import converted, in_seconds, unit_named

_MEDIA = {"oil": 1.515, "glycerol": 1.47, "silicone": 1.406, "water": 1.333, "air": 1.0, "dry": 1.0}
_RANGES = {"na": (0.01, 1.8), "immersion": (1, 2), "sample": (1, 2)}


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
