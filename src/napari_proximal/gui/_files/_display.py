"""How a raster is first shown: its contrast, and the colours of its channels."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.gui._layers import record_of
from napari_proximal.io import GREY_LUT, RGB, Profile, Raster, glimpse, with_nan

# ImageJ's colours for the channels of a composite, in its order.
CHANNEL_COLOURS = ("red", "green", "blue", "gray", "cyan", "magenta", "yellow")
_ENDS = {
    "gray": (1, 1, 1), "red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1), "cyan": (0, 1, 1),
    "magenta": (1, 0, 1), "yellow": (1, 1, 0),
}  # fmt: skip
_VISIBLE = (0.665, 0.56, 0.48)  # µm: red, green and blue.


def sample_of(raster: Raster) -> Array:
    """Known values from all over a raster: its first bands, in a few of its planes."""
    few = replace(raster, indexes=raster.indexes[:16])
    is_small = np.prod(raster.size) <= 2048**2
    shares = (0.1, 0.3, 0.5, 0.7, 0.9) if is_small else (0.5,)
    planes = {tuple(int(share * length) for length in raster.stack) for share in shares}
    values = np.concatenate([with_nan(glimpse(few, plane)).ravel() for plane in planes])
    return values[np.isfinite(values)]


def contrast_of(raster: Raster, values: Array) -> tuple[float, float]:
    """The file's own range; the whole type for a picture; or else nearly all of its `values`."""
    profile = raster.profile
    if raster.bands == 1 and profile.ranges and profile.ranges[0]:
        return profile.ranges[0]
    if not values.size:
        return 0, 1
    if raster.stored.kind in "bu" and values.max() < 16:  # A mask, or classes.
        return 0, max(float(values.max()), 1)
    is_channel = profile.dialect is not None and profile.colours != RGB
    if raster.stored == np.uint8 and profile.colours[:1] != ("undefined",) and not is_channel:
        return 0, 255
    is_photograph = profile.colours == RGB and raster.georeference is None
    if is_photograph and raster.stored == np.uint16 and values.max() >= 2**14:
        return 0, 65535
    if not is_channel and is_power(raster, values):
        return 0, 5 * float(np.median(values))
    tail = 0.02 if is_channel else 0.2  # Few of a fluorescence channel's pixels are bright.
    for low, high in np.percentile(values, (tail, 100 - tail)), (values.min(), values.max()):
        if low < high:
            return float(low), float(high)
    return float(low - abs(low)), float(low + (abs(low) or 1))


def is_power(raster: Raster, values: Array) -> bool:
    """Radar power spans decades either way, and its bright points would leave the ground black."""
    if raster.stored.kind != "f" or raster.stack or not values.size:
        return False
    least, usual, most = np.percentile(values, (2, 50, 99.8))
    return bool(0 < 5 * least < usual < most / 10)


def colormap_of(lut: bytes | None, name: str) -> Any:
    """napari's name for a table, if it has one; else a colormap called `name`."""
    table = np.frombuffer(lut or GREY_LUT, np.uint8).reshape(3, 256).T / 255
    ramps = {known: np.outer(np.linspace(0, 1, 256), end) for known, end in _ENDS.items()}
    for known, ramp in (ramps | {"gray_r": ramps["gray"][::-1]}).items():
        if np.abs(table - ramp).max() < 0.01:
            return known
    return {"name": name, "colors": np.column_stack([table, np.ones(256)])}


def lut_of(colormap: Any) -> bytes:
    """The inverse of `colormap_of`."""
    from napari.utils.colormaps import ensure_colormap

    table = ensure_colormap(colormap).map(np.linspace(0, 1, 256))[:, :3]
    return np.rint(255 * table).astype(np.uint8).T.tobytes()


def natural_colours(profile: Profile) -> list[int] | None:
    """The bands that are red, green and blue, by their labels or their wavelengths."""
    if set(RGB) <= set(profile.colours):
        return [profile.colours.index(colour) for colour in RGB]
    names = [name.lower() for name in profile.band_names]
    if set(RGB) <= set(names):
        return [names.index(colour) for colour in RGB]
    if not profile.wavelengths:
        return None
    gaps = np.abs(np.subtract.outer(_VISIBLE, profile.wavelengths))
    return gaps.argmin(axis=1).tolist() if gaps.min(axis=1).max() < 0.05 else None


def band_labels(profile: Profile, count: int) -> list[str]:
    """The number of each band, with its name and wavelength if it has them."""
    names = profile.band_names or [colour if colour in RGB else "" for colour in profile.colours]
    labels = [
        f"{k + 1}: {names[k]}" if names and names[k] else f"Band {k + 1}" for k in range(count)
    ]
    for k, microns in enumerate(profile.wavelengths):
        labels[k] += f" ({1000 * microns:g} nm)"
    return labels


def loosen_contrast(viewer: Any) -> None:
    """napari ends a contrast slider at a layer's first limits. Widen it to all the values."""
    if viewer is not None and _loosen not in viewer.layers.events.inserted.callbacks:
        viewer.layers.events.inserted.connect(_loosen)


def _loosen(event: Any) -> None:
    layer = event.value
    if ends := record_of(layer).value_range:
        low, high = layer.contrast_limits
        layer.contrast_limits_range = min(low, ends[0]), max(high, ends[1])
