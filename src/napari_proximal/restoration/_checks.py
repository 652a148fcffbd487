"""Checks on the options of a restoration, made before any work starts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import (
    Array,
    Image,
    Shape,
    check_image,
    fill_from_nearest,
    real_array,
    size_text,
    unknown_choice,
)
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._options import solver_choices
from napari_proximal.restoration.noise import check_description, noise_of
from napari_proximal.restoration.priors import check_prior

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


def check_feasible(model: Model, data: Observation) -> None:
    """Refuse bounds that exclude a pixel that must stay as it is, or lie absurdly far away."""
    low = -math.inf if model.lower is None else model.lower
    high = math.inf if model.upper is None else model.upper
    reach = _FURTHEST * max(float(data.guess.max()), -float(data.guess.min())) or math.inf
    if low > reach or high < -reach:
        raise ValueError(
            f"lower or upper would move every pixel past ±{reach:.3g}, which is {_FURTHEST:g} "
            "times the image's largest value. Give them in the image's units."
        )
    if data.operator is not None or data.weights is None:
        return
    if (
        "radius" in model.offered
        and (np.isinf(data.weights) & ((data.values < low) | (data.values > high))).any()
    ):
        raise ValueError(
            "Some pixels are exact (their weight is infinite) but lie outside the bounds. Widen "
            "lower and upper, or give those pixels a finite weight."
        )


def check_model(model: Model, shape: Shape) -> Model:
    """Refuse options that do not go together, and settle the choices that need no data."""
    if model.solver != "auto" and model.solver not in solver_choices():
        raise ValueError(unknown_choice("solver", model.solver, solver_choices()))
    if model.lower is not None and model.upper is not None and model.lower > model.upper:
        raise ValueError(f"lower ({model.lower:g}) is above upper ({model.upper:g}). Swap them.")
    model = replace(
        model,
        spacing=_sizes(model.spacing, len(shape) - 1, "spacing", "axis", all),
        channel_noise=_sizes(model.channel_noise, shape[0], "channel_noise", "channel", any),
    )
    return _with_constraint(check_prior(check_description(model, shape[0]), shape))


def _sizes(
    given: Any, count: int, name: str, each: str, nonzero: Callable[[Iterable[float]], bool]
) -> tuple[float, ...] | None:
    """`count` numbers, none negative. `nonzero` says if `all` must be positive, or just `any`."""
    if given is None:
        return None
    try:
        numbers = () if isinstance(given, str) else tuple(float(number) for number in given)
    except (TypeError, ValueError):
        numbers = ()
    is_valid = all(0 <= number < math.inf for number in numbers) and nonzero(numbers)
    if len(numbers) != count or not is_valid:
        raise ValueError(
            f"{name} must be one positive number for each {each} ({count} here), not {given!r}."
        )
    return numbers


def _with_constraint(model: Model) -> Model:
    constrained, norm = model.constrained, noise_of(model).norm
    if constrained is None:
        # The ℓ∞ norm is only a natural data term as a constraint.
        suits = norm == math.inf and model.weight is None and model.is_convex
        constrained = model.radius is not None or suits
    if constrained and model.weight is not None and "radius" in model.offered:
        raise ValueError(
            "A constrained problem has a radius in place of a weight. Leave out the weight, or "
            "the constraint."
        )
    if model.radius is not None and not constrained:
        raise ValueError("A radius is given, but constrained is False. Leave one of them out.")
    if constrained and norm is None:
        raise ValueError(
            f"{model.noise.capitalize()} noise has no constrained form. Leave out constrained and "
            "radius, and set the weight or the smoothing instead."
        )
    return replace(model, constrained=constrained)
