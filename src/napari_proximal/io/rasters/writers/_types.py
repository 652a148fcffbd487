"""The type in which a raster is stored, when none is asked for."""

from pathlib import Path

import numpy as np

from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import Raster
from napari_proximal.io.rasters.writers._blocks import Blocks
from napari_proximal.io.rasters.writers._encoding import Encoder, missing_in

# A restoration rings a little past black and past saturation: this share of its span is no signal.
_OVERSHOOT = 0.01


def is_measured(profile: Profile) -> bool:
    """Whether a file says that its values are quantities, and not the shades of a picture."""
    is_colour = sorted(profile.colours) == sorted(RGB)
    if is_colour and profile.dtype == "uint8":
        return False
    source = np.dtype(profile.dtype or "uint8")
    are_counts = source.kind in "iu" and source.itemsize > 1 and not is_colour
    is_calibrated = profile.unit not in (None, "inch", "cm") or profile.scales
    is_microscopy = profile.dialect or profile.optics
    return bool(are_counts or is_calibrated or is_microscopy or profile.georeference)


def default_type(path: Path, raster: Raster, held: tuple[str, ...]) -> str:
    """One of the types `held` by a format, or any if there are none. It clips only a picture."""
    own = {"bool": "uint8", "float16": "float32"}.get(raster.stored.name, raster.stored.name)
    if not held or own in held:
        return own
    if "float32" in held:
        return "int16"  # For int8, which ENVI lacks.
    profile = raster.profile
    if profile.shades and "int16" not in held:  # A picture format, which is scaled to them.
        return profile.dtype if profile.dtype in held else held[-1]
    usual = profile.dtype if profile.dtype in held else _narrowest(raster, held)
    if not is_measured(profile) and raster.bands == 3:
        return usual
    low, high = _extremes(raster)
    # Values far above the largest of the source's type are measurements, even from a photograph.
    white = np.iinfo(usual).max
    if not is_measured(profile) and high <= (2 * white if usual == "uint8" else white):
        return usual
    slack = _OVERSHOOT * (high - low) if np.isfinite(high - low) else 0
    for name in usual, *held:
        if np.iinfo(name).min - slack - 0.5 <= low and high <= np.iinfo(name).max + slack + 0.5:
            return name
    raise ValueError(
        f"The values run from {low:g} to {high:g}, and a {path.suffix} file would clip them. "
        f"Write a .tif file, or set dtype to {usual} to have them clipped."
    )


def _narrowest(raster: Raster, held: tuple[str, ...]) -> str:
    """The narrowest type that clips next to nothing."""
    glimpse = np.ma.masked_invalid(
        raster.reduced(max(raster.size) // 2048 + 1).read((0,) * len(raster.stack))
    ).compressed()
    clipped = {
        name: np.count_nonzero((glimpse < np.iinfo(name).min) | (glimpse > np.iinfo(name).max))
        for name in held
    }
    slack = 0.05 * glimpse.size if glimpse.size and glimpse.max() < 512 else 0
    return next(name for name in held if clipped[name] <= min(clipped.values()) + slack)


def _extremes(raster: Raster) -> tuple[float, float]:
    """Of every known value, since a sample would miss a bead."""
    low, high = np.inf, -np.inf
    for window in Blocks(raster, Encoder(raster.stored)).windows():
        block = raster.read(*window)
        if (known := np.ma.getdata(block)[~missing_in(block)]).size:
            low, high = min(low, float(known.min())), max(high, float(known.max()))
    return (low, high) if low <= high else (0, 0)
