"""Samples off the grid: checking them, and first estimates of their noise and their image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import spatial, special

from napari_proximal._core import (
    Array,
    Callback,
    Image,
    Mask,
    Shape,
    check_image,
    checkpoint,
    real_array,
    size_text,
)
from napari_proximal.restoration._smooth_fill import fill_smoothly

# The noise is what a quadric (6 parameters) leaves of this many neighbours, in the calmest places.
_NEIGHBOURS, _PATCHES, _CALMEST = 12, 3000, 0.15
_ROUNDS = 8


@dataclass(frozen=True)
class ScatteredSamples:
    """`values` and `known` are (channels, count); `positions` is (count, 2), as (row, column).

    `layout` says how the user arranges channels. `size` is that of the image the samples came as.
    """

    values: Array
    known: Mask
    positions: Array
    layout: Image
    size: Shape | None

    def within(self, size: Shape) -> "ScatteredSamples":
        """Those that have a value, and fall on a grid of `size`."""
        inside = ((self.positions >= -0.5) & (self.positions <= np.subtract(size, 0.5))).all(axis=1)
        keep = inside & self.known.any(axis=0)
        if not keep.any():
            raise ValueError(
                f"No sample falls on the {size_text(size)} grid. Positions are (row, column), in "
                "pixels of the result."
            )
        values, known = (np.ascontiguousarray(part[:, keep]) for part in (self.values, self.known))
        return replace(self, values=values, known=known, positions=self.positions[keep])

    def expected_errors(self, on_step: Callback | None) -> tuple[Mask, Array]:
        """Which known values are outliers, and the squared error to expect of each from being one.

        By expectation-maximisation: a good value is near the mean of its good neighbours, as near
        as they are to each other, and outliers follow a histogram of their own.
        """
        wrong, errors = np.zeros(self.values.shape, bool), np.zeros(self.values.shape)
        for channel, (values, keep) in enumerate(zip(self.values, self.known, strict=True)):
            if np.count_nonzero(keep) > _NEIGHBOURS and np.ptp(values[keep]) > 0:
                doubt, residual = _doubt(values[keep], self.positions[keep], on_step)
                wrong[channel, keep], errors[channel, keep] = doubt > 0.5, doubt * residual**2
        return wrong, errors

    def noise_level(self, usable: Mask) -> float:
        """The standard deviation of the noise in the `usable` values; 0 if they are too few."""
        levels = []
        for values, keep in zip(self.values.astype(np.float64), usable, strict=True):
            points = self.positions[keep]
            if len(points) < 4 * _NEIGHBOURS:
                continue
            centres = points[:: max(1, len(points) // _PATCHES)]
            nearest = spatial.KDTree(points).query(centres, _NEIGHBOURS)[1]
            y, x = np.moveaxis(points[nearest] - centres[:, None], 2, 0)
            quadric = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2)
            rest = np.linalg.qr(quadric, "complete")[0][..., 6:]
            energy = (np.einsum("pnk,pn->pk", rest, values[keep][nearest]) ** 2).sum(axis=1)
            expected = special.chdtri(_NEIGHBOURS - 6, 1 - _CALMEST)
            levels.append(np.quantile(energy, _CALMEST) / expected)
        return float(np.sqrt(np.mean(levels))) if levels else 0.0

    def on_grid(self, size: Shape, usable: Mask, on_step: Callback | None) -> Array:
        """The mean of the `usable` values in each pixel, and a smooth surface in between."""
        pixels = np.ravel_multi_index(tuple(np.rint(self.positions).astype(int).T), size, "clip")
        image = np.empty((len(self.values), *size), self.values.dtype)
        empty = np.empty(image.shape, bool)
        for channel, (values, keep) in enumerate(zip(self.values, usable, strict=True)):
            counts = np.bincount(pixels[keep], minlength=image[0].size).reshape(size)
            sums = np.bincount(pixels[keep], values[keep], image[0].size).reshape(size)
            image[channel], empty[channel] = sums / np.maximum(counts, 1), counts == 0
        fill_smoothly(image, empty, on_step)
        return image


def _doubt(values: Array, points: Array, on_step: Callback | None) -> tuple[Array, Array]:
    """The probability that each value is an outlier, and its distance from the prediction."""
    low, high = (float(end) for end in np.quantile(values, [0.1, 0.9]))
    unit = high - low or float(np.ptp(values))
    scaled = np.clip((values - low) / unit, -1e6, 1e6).astype(np.float32)
    distances, nearest = spatial.KDTree(points).query(points, range(2, _NEIGHBOURS + 2))
    closeness = (np.mean(distances**2, axis=1, keepdims=True) / 4 + 1e-6 + distances**2) ** -2
    closeness = (closeness / closeness.sum(axis=1, keepdims=True)).astype(np.float32)
    around = scaled[nearest]
    # Bins widen away from the bulk of the values, so that wild ones do not flatten the histogram.
    bins = np.floor(32 * np.arcsinh(scaled)).astype(int)
    bins -= bins.min()
    widths = np.hypot(1, scaled) / 32
    doubt = np.clip(4 * np.abs(scaled - np.median(around, axis=1)), 0.01, 0.99)
    for done in range(_ROUNDS):
        checkpoint(on_step, "Looking for outliers", done / _ROUNDS)
        shares = closeness * (1 - doubt[nearest]) ** 2 + np.float32(1e-20)
        shares /= shares.sum(axis=1, keepdims=True)
        predicted = np.einsum("nk,nk->n", shares, around)
        spread = np.einsum("nk,nk->n", shares, (around - predicted[:, None]) ** 2)
        variance = 1.3 * spread + 0.5 * np.median(spread) + 1e-5
        residual = scaled - predicted
        # Student's density with 4 degrees of freedom, as edges make long tails.
        good = 0.375 / np.sqrt(variance) * (1 + residual**2 / (4 * variance)) ** -2.5
        bad = (np.bincount(bins, doubt)[bins] + 0.1) / (len(values) * widths)
        doubt = (bad / (bad + (1 - doubt.mean()) * good)).astype(np.float32)
    return doubt, residual.astype(np.float64) * unit


def check_samples(
    values: Any, positions: Any, displacement: bool, channel_axis: int | None
) -> ScatteredSamples:
    """Read a table of samples, or an image with a field of positions."""
    places = np.ma.filled(real_array(positions, "array of positions").astype(np.float64), np.nan)
    array = real_array(values, "array of values")
    is_table = places.ndim == 2 and places.shape[1] == 2
    if is_table and array.ndim == 2 and channel_axis is None:
        channel_axis = -1
    checked = check_image(array, channel_axis, name="array of values", volumes=False)
    size = checked.values.shape[1:]
    if is_table and checked.is_signal and len(places) == size[1]:
        if displacement:
            raise ValueError(
                "displacement applies to an image with a field of offsets, and these samples are "
                "a table. Leave it out."
            )
        # The channels of a table are its last axis or its first, and so are the result's.
        channel_axis = -1 if channel_axis == 1 else 0 if channel_axis == -2 else channel_axis
    elif places.shape in ((2, *size), (*size, 2)) and not checked.is_signal:
        places = np.moveaxis(places, 0, 2) if places.shape == (2, *size) else places
        if displacement:
            places = places + np.moveaxis(np.indices(size), 0, 2)
    else:
        raise ValueError(
            f"The positions ({size_text(places.shape)}) do not match the values "
            f"({size_text(array.shape)}). Give N values with N×2 positions, or an H×W image with "
            "a 2×H×W field (and channel_axis if it has colours)."
        )
    flat = checked.values.reshape(len(checked.values), -1)
    known = np.ones(flat.shape, bool) if checked.missing is None else ~checked.missing
    layout = replace(checked, missing=None, is_signal=False, channel_axis=channel_axis)
    return ScatteredSamples(
        flat, known.reshape(flat.shape), places.reshape(-1, 2), layout, None if is_table else size
    )
