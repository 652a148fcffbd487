"""A raster on its way to a file: its type, and its values as stored, a block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Mask, Shape, checkpoint
from napari_proximal.io.rasters._profile import RGB, Profile
from napari_proximal.io.rasters._raster import EVERYTHING, Raster

BLOCK_SIDE = 256
_VALUES_AT_ONCE = 2**22
# A restoration rings a little past black and past saturation: this share of its span is no signal.
_OVERSHOOT = 0.01


def representable(value: float | None, dtype: np.dtype[Any]) -> bool:
    """Whether `value` can serve as the nodata of this type."""
    if value is None:
        return False
    if dtype.kind == "f":
        return not np.isfinite(value) or abs(value) <= float(np.finfo(dtype).max)
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max


def missing_in(block: Array) -> Mask:
    """Where a block is masked or NaN."""
    return np.ma.getmaskarray(block) | np.isnan(np.ma.getdata(block))


def encode_alpha(alpha: Array, opaque: float, dtype: np.dtype[Any]) -> Array:
    """Opacity in another type. For integers the largest means opaque; GIS take floats to 255."""
    alpha = np.nan_to_num(np.ma.filled(alpha, 0))
    if dtype.kind == "f":
        return (alpha * 255 if opaque == 1 else alpha).astype(dtype)
    top = np.iinfo(dtype).max
    return np.clip(np.rint(alpha * (top / opaque)), 0, top).astype(dtype)


@dataclass
class Encoder:
    """Converts blocks to `dtype`, and keeps count of what that cost.

    `shades` are the values to store as black and white. `key` is a colour to store for a missing
    pixel, in place of `nodata`.
    """

    dtype: np.dtype[Any]
    nodata: float | None = None
    shades: tuple[float, float] | None = None
    key: tuple[int, ...] | None = None
    missing: int = 0
    clipped: int = 0
    moved: int = 0
    rounded: bool = False
    low: float = np.inf
    high: float = -np.inf

    def __call__(self, block: Array) -> Array:
        missing, values = missing_in(block), np.ma.getdata(block)
        values = values.view(np.uint8) if values.dtype == bool else values
        if self.shades is not None:
            black, white = self.shades
            values = (values - np.float64(black)) * (np.iinfo(self.dtype).max / (white - black))
        if holes := np.count_nonzero(missing):
            self.missing += int(holes)
        if self.dtype.kind == "f":
            stored = self._as_float(values)
        else:
            stored = self._as_integer(values, missing)
        if self.nodata is not None and not np.isnan(self.nodata):
            self._avoid_nodata(stored, values, missing)
        if holes:
            blank = np.nan if self.dtype.kind == "f" else 0
            stored[missing] = blank if self.nodata is None else self.nodata
        if self.key is not None:
            key = np.array(self.key, self.dtype)[:, None]
            stored[-1, (stored == key[..., None]).all(axis=0)] ^= 1
            stored[:, missing.any(axis=0)] = key
        return stored

    def _as_float(self, values: Array) -> Array:
        if values.dtype.kind == "f" and values.dtype.itemsize > self.dtype.itemsize:
            top = np.finfo(self.dtype).max
            self.clipped += int(np.count_nonzero(np.abs(values) > top))
            values = np.clip(values, -top, top)
        return values.astype(self.dtype)

    def _as_integer(self, values: Array, missing: Mask) -> Array:
        if np.can_cast(values.dtype, self.dtype) or missing.all():
            return np.where(missing, 0, values).astype(self.dtype)
        limits = np.iinfo(self.dtype)
        known = values[~missing]
        self.low = min(self.low, float(known.min()))
        self.high = max(self.high, float(known.max()))
        # float32 cannot hold the largest 32-bit integers.
        exact = np.where(missing, 0, values).astype(float)
        whole = np.rint(exact)
        self.rounded = self.rounded or bool((whole != exact).any())
        self.clipped += int(np.count_nonzero((whole < limits.min) | (whole > limits.max)))
        return np.clip(whole, limits.min, limits.max).astype(self.dtype)

    def _avoid_nodata(self, stored: Array, values: Array, missing: Mask) -> None:
        nodata = self.dtype.type(self.nodata)
        if self.dtype.kind == "f":
            # GDAL takes a float within a few roundings of nodata for nodata.
            gap = max(abs(float(nodata)) * 1e-6, float(np.finfo(self.dtype).tiny))
            with np.errstate(over="ignore", invalid="ignore"):
                hit = (np.abs(stored - nodata) < gap) & ~missing
            stored[hit] = float(nodata) + (2 * gap if nodata <= 0 else -2 * gap)
        elif (hit := (stored == nodata) & ~missing).any():
            limits = np.iinfo(self.dtype)
            up = ((values[hit] >= nodata) | (nodata == limits.min)) & (nodata != limits.max)
            stored[hit] = np.where(up, int(nodata) + 1, int(nodata) - 1)
            self.moved += int(np.count_nonzero(hit))

    def notes(self, is_measured: bool) -> list[str]:
        """What the user should know about the values written so far."""
        notes = []
        if self.shades is not None:
            notes.append(
                f"{self.shades[0]:.5g} was stored as black and {self.shades[1]:.5g} as white. "
                "A .tif file keeps the values."
            )
        if self.clipped:
            is_known = self.low <= self.high and self.shades is None
            span = f" (they ran from {self.low:g} to {self.high:g})" if is_known else ""
            notes.append(
                f"{self.clipped:,} values were clipped to fit {self.dtype}{span}. "
                "A floating-point TIFF keeps them."
            )
        if self.rounded and self.high - self.low < 4:
            notes.append(
                f"The values span only {self.low:g} to {self.high:g}, so rounding to {self.dtype} "
                "has lost most of the picture. A floating-point TIFF keeps it."
            )
        elif self.rounded and is_measured and self.shades is None:
            notes.append(f"The values were rounded to whole numbers, as {self.dtype}.")
        if self.moved:
            notes.append(
                f"{self.moved:,} valid values were moved by 1, so as not to be read as nodata "
                f"({self.nodata:g})."
            )
        return notes


@dataclass
class Blocks:
    """The windows of `raster`, and their values as stored, with alpha as a last band."""

    raster: Raster
    encoder: Encoder
    on_step: Callback | None = None
    is_picture: bool = False  # Its viewers take only the largest alpha for opaque.

    @property
    def count(self) -> int:
        """The number of bands that are written."""
        return self.raster.bands + (self.raster.alpha is not None)

    def windows(self, whole_planes: bool = False) -> Iterator[tuple[Shape, slice, slice]]:
        """Each (plane, rows, columns) in turn, with progress reported."""
        height, width = down, across = self.raster.size
        if not whole_planes:
            units = max(1, _VALUES_AT_ONCE // (self.count * BLOCK_SIDE**2))
            across = min(units, -(-width // BLOCK_SIDE)) * BLOCK_SIDE
            down = units * BLOCK_SIDE // across * BLOCK_SIDE
        grid = (*self.raster.stack, -(-height // down), -(-width // across))
        for done, (*plane, i, j) in enumerate(np.ndindex(grid)):
            checkpoint(self.on_step, "Writing", done / math.prod(grid))
            rows = slice(i * down, min((i + 1) * down, height))
            yield tuple(plane), rows, slice(j * across, min((j + 1) * across, width))

    def read(self, plane: Shape, rows: slice = EVERYTHING, columns: slice = EVERYTHING) -> Array:
        """One window, as it is stored."""
        values = self.encoder(self.raster.read(plane, rows, columns))
        if self.raster.alpha is None:
            return values
        alpha = self.raster.alpha.read(plane, rows, columns)
        if self.is_picture or alpha.dtype != values.dtype or alpha.dtype.kind == "f":
            alpha = encode_alpha(alpha, self._opaque, values.dtype)
        return np.concatenate([values, np.ma.getdata(alpha)])

    @cached_property
    def _opaque(self) -> float:
        assert self.raster.alpha
        return opaque_value(self.raster.alpha)


def opaque_value(alpha: Raster) -> float:
    """The alpha that hides what is behind: 1, 255 or 65535. Some 16-bit files stop at 255."""
    if alpha.stored == np.uint8:
        return 255.0
    glimpse = alpha.reduced(max(alpha.size) // 1024 + 1).read((0,) * len(alpha.stack))
    top = np.nan_to_num(glimpse).max()
    return 1.0 if top <= 1 and alpha.stored.kind in "fb" else 255.0 if top <= 255 else 65535.0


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
