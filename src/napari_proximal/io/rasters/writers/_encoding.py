"""Values as a file stores them: rounded, clipped, and kept apart from nodata."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask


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
