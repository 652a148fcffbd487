"""From whatever the user passes to the one array layout that the mathematics sees, and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core._types import Array, Mask, Shape

# Keyed by the size of a float in bytes. float32's usual fill values, from 9.97e36 up, are larger.
LARGEST = {4: 1e36, 8: 1e100}
_SMALLEST = 1e-100


@dataclass(frozen=True)
class Image:
    """A checked image.

    `values` is a private, finite, C-contiguous float array of shape (channels, rows, columns), or
    (channels, planes, rows, columns) for a volume. Where `missing` (same shape, or None) is true it
    holds the nearest known value, which is a starting point and never data.
    """

    values: Array
    missing: Mask | None
    channel_axis: int | None
    is_signal: bool = False
    was_masked: bool = False

    def arrange(self, values: Array) -> Array:
        """View channels-first `values`, of any size, in the user's order of axes."""
        if self.is_signal:
            values = values[:, 0]
        return values[0] if self.channel_axis is None else np.moveaxis(values, 0, self.channel_axis)

    def restore(self, values: Array) -> Array:
        """Give `values` back in the user's layout, missing where the image was."""
        if self.missing is not None:
            values = np.where(self.missing, values.dtype.type(np.nan), values)
        result = np.ascontiguousarray(self.arrange(values))
        return np.ma.masked_invalid(result, copy=False) if self.was_masked else result


def size_text(shape: Shape) -> str:
    """A shape as messages show it: 48×64."""
    return "×".join(map(str, shape))


def count_text(number: int, noun: str) -> str:
    """A count as messages show it: 1 region, 1,200 regions."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def real_array(data: Any, name: str) -> Array:
    """View `data` as a non-empty array of real numbers. Masked arrays keep their mask."""
    try:
        if hasattr(data, "__dask_graph__"):  # NumPy would drop a lazy array's mask.
            data = data.compute()
        elif isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            data = np.ma.stack(data)  # It would drop the planes' masks too.
        array = data if isinstance(data, np.ma.MaskedArray) else np.asanyarray(data)
    except ValueError as error:
        raise ValueError(f"The {name} is not a rectangular array of numbers.") from error
    if array.dtype.kind == "c":
        raise ValueError(f"The {name} is complex. Pass its magnitude or its real part.")
    if array.dtype.kind not in "biuf":
        held = "text" if array.dtype.kind in "US" else f"values of type {array.dtype}"
        raise ValueError(f"The {name} holds {held}, not numbers. Pass an array of real numbers.")
    if array.size == 0:
        raise ValueError(f"The {name} is empty (its shape is {array.shape}).")
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def working_dtype(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """float64 stays float64; all else gives float32."""
    return np.float64 if dtype.kind == "f" and dtype.itemsize == 8 else np.float32


def check_image(
    data: Any, channel_axis: int | None = None, *, name: str = "image", volumes: bool = True
) -> Image:
    """Check `data` and copy it into the working layout. `name` is what messages call it."""
    array = real_array(data, name)
    if channel_axis is not None and not -array.ndim <= channel_axis < array.ndim:
        raise ValueError(
            f"channel_axis is {channel_axis}, but the {name} has only {array.ndim} axes."
        )
    dimensions = array.ndim - (channel_axis is not None)
    if dimensions < 1:
        raise ValueError(f"The {name} is a single pixel value. Pass a 2D image.")
    if dimensions > 2 + volumes:
        raise ValueError(
            f"The {name} ({size_text(array.shape)}) has {dimensions} spatial axes, and at most "
            f"{2 + volumes} are possible here. Set channel_axis if one holds colours or bands, or "
            "pass one plane at a time."
        )
    array = array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
    if dimensions == 1:
        array = array[:, None]

    values = np.array(np.ma.getdata(array), dtype=working_dtype(array.dtype), order="C")
    was_masked = isinstance(array, np.ma.MaskedArray)
    if was_masked:
        values[np.ma.getmaskarray(array)] = np.nan
    missing = None
    if not np.isfinite(values).all():
        if infinite := int(np.count_nonzero(np.isinf(values))):
            raise ValueError(
                f"The {name} has {count_text(infinite, 'infinite value')}. "
                "To take them as missing, set nodata to inf, or replace them with NaN."
            )
        missing = np.isnan(values)
        if missing.all():
            raise ValueError(f"Every pixel of the {name} is missing (NaN, masked or nodata).")
        fill_from_nearest(values, missing)
    if 0 < abs(peak := check_largest(values, name)) < _SMALLEST:
        raise ValueError(
            f"The {name} has no value beyond {peak:.3g}, which is too small to compute with. "
            f"Scale it to above {_SMALLEST:g}."
        )
    return Image(values, missing, channel_axis, dimensions == 1, was_masked)


def check_largest(values: Array, name: str) -> float:
    """The value furthest from zero, unless it is so large that the arithmetic would overflow."""
    ends = (float(end.reduce(values, None, initial=0)) for end in (np.fmin, np.fmax))
    peak, limit = max(ends, key=abs), LARGEST[values.itemsize]
    if abs(peak) > limit:
        raise ValueError(
            f"The {name} has the value {peak:.3g}, beyond the limit of ±{limit:g}. If it stands "
            "for nodata, declare that in the file or replace it with NaN. Else scale the image."
        )
    return peak


def fill_from_nearest(values: Array, missing: Mask) -> None:
    """In each channel, overwrite missing pixels with the nearest known one (zero if none)."""
    from scipy.ndimage import distance_transform_edt  # Slow to import, and seldom needed.

    for channel, holes in zip(values, missing, strict=True):
        if holes.all():
            channel[...] = 0
        elif holes.any():
            nearest = distance_transform_edt(holes, return_distances=False, return_indices=True)
            channel[holes] = channel[tuple(index[holes] for index in nearest)]


def unit_of(values: Array) -> float:
    """A power of two near the range of `values`.

    Dividing by it is exact, and keeps squares and products inside float32 whatever the units.
    """
    low, high = float(values.min()), float(values.max())
    extent = high - low or abs(high) or 1.0
    return 2.0 ** min(math.frexp(extent)[1], np.finfo(values.dtype).maxexp - 1)
