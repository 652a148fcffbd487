"""Checks on the arrays and the size of a restoration, made before any work starts."""

import math
from typing import Any

import numpy as np

from napari_proximal import _core
from napari_proximal._core import (
    Array,
    Image,
    Shape,
    check_image,
    fill_from_nearest,
    real_array,
    size_text,
)
from napari_proximal.restoration.priors import Prior

# What a run holds at its peak: copies of the image, and of its frame coefficients.
_IMAGES, _COEFFICIENTS = 26, 4

# How far bounds may move an image, as a multiple of its largest value.
_FURTHEST = 1e15


def sample_weights(image: Image, weight_map: Any) -> Array | None:
    """The weight of each sample, channels first: the user's map, and 0 where data is missing.

    Samples of weight 0 may hold anything, so they are overwritten as missing ones are.
    """
    values, missing = image.values, image.missing
    if weight_map is None:
        return None if missing is None else (~missing).astype(values.dtype)
    given = real_array(weight_map, "weight map")
    with np.errstate(over="ignore"):
        weights = np.ma.filled(given.astype(values.dtype), 0)
    whole = image.arrange(values).shape
    plane = values.shape[2:] if image.is_signal else values.shape[1:]
    if weights.shape == whole and image.channel_axis is not None:
        weights = np.moveaxis(weights, image.channel_axis, 0)
    elif weights.shape != plane:
        raise ValueError(
            f"The weight map ({size_text(weights.shape)}) does not have the shape of the image "
            f"({size_text(whole)}). Give one weight for each pixel."
        )
    weights = np.broadcast_to(weights.reshape(-1, *values.shape[1:]), values.shape)
    if (weights < 0).any():
        raise ValueError("The weight map has negative values. Use 0 for pixels to ignore.")
    unknown = np.isnan(weights) if missing is None else np.isnan(weights) | missing
    weights = np.where(unknown, 0, weights)
    if not weights.any():
        raise ValueError("The weight map is zero at every known pixel, so there is no data left.")
    fill_from_nearest(values, weights == 0)
    return weights


def warm_start(start: Any, channel_axis: int | None, shape: Shape) -> Array | None:
    """The user's `start` in the working layout, in which it must have `shape`."""
    if start is None:
        return None
    checked = check_image(start, channel_axis, name="start")
    if checked.values.shape != tuple(shape):
        raise ValueError(
            f"The start ({size_text(np.shape(start))}) does not have the shape of the result. "
            "Pass an earlier result for this image, or none."
        )
    return checked.values


def check_bounds(prior: Prior, image: Array) -> None:
    """Refuse bounds that lie absurdly far from the image."""
    reach = _FURTHEST * max(float(image.max()), -float(image.min())) or math.inf
    if (prior.lower or 0.0) > reach or (prior.upper or 0.0) < -reach:
        raise ValueError(
            f"lower or upper would move every pixel past ±{reach:.3g}, which is {_FURTHEST:g} "
            "times the image's largest value. Give them in the image's units."
        )


def check_feasible(
    values: Array, weights: Array | None, lower: float | None, upper: float | None
) -> None:
    """Refuse bounds that exclude a pixel that must stay as it is."""
    if weights is None:
        return
    low = -math.inf if lower is None else lower
    high = math.inf if upper is None else upper
    if (np.isinf(weights) & ((values < low) | (values > high))).any():
        raise ValueError(
            "Some pixels are exact (their weight is infinite) but lie outside the bounds. Widen "
            "lower and upper, or give those pixels a finite weight."
        )


def check_memory(shape: Shape, itemsize: int, prior: Prior, advice: str) -> None:
    """Raise unless an image of `shape` (channels, rows, columns) can be solved for."""
    copies = _IMAGES + _COEFFICIENTS * prior.redundancy
    name = f"A result of {size_text(shape[1:])} pixels"
    _core.check_memory(name, copies * itemsize * math.prod(shape), advice)
