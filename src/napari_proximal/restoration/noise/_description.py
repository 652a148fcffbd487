"""The options that describe correlated noise and the channels: checking, filling and reading them.

Component k is row k of `channel_mixing` times the channels, each divided by its `channel_noise`.
Its noise is independent of the others', with the amplitude sigma × `spectrum[k]` × `noise_curve`.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, size_text
from napari_proximal.restoration._channels import linked_groups, mix_channels
from napari_proximal.restoration._model import Model
from napari_proximal.restoration.noise._grain import Grain
from napari_proximal.restoration.noise._mixing import plain_mixing, sharing_groups
from napari_proximal.restoration.noise._spectrum import FREQUENCIES, draw, power_at
from napari_proximal.restoration.noise._survey import Survey

_ESTIMATE = "Leave it out, and it is measured on this image."


def check_description(model: Model, channels: int) -> Model:
    """Refuse a description that is malformed, or that was made for another number of channels."""
    side = len(FREQUENCIES)
    spectrum = _numbers(model.spectrum, "spectrum", f"one {side}×{side} table for each channel")
    mixing = _numbers(model.channel_mixing, "channel_mixing", "a row and a column for each channel")
    curve = _numbers(
        model.noise_curve, "noise_curve", "(brightness, factor) pairs for each channel"
    )
    given = {
        "spectrum": (spectrum, (side, side)),
        "channel_mixing": (mixing, None if mixing is None else mixing.shape[:1]),
        "noise_curve": (curve, None if curve is None else (*curve.shape[1:2], 2)),
    }
    for name, (array, each) in given.items():
        if array is not None and array.shape[1:] != each:
            raise ValueError(
                f"{name} is {size_text(array.shape)}, and must be "
                f"{size_text((channels, *(each or ())))}. {_ESTIMATE}"
            )
        if array is not None and len(array) != channels:
            raise ValueError(
                f"{name} describes the noise of {len(array)} channel(s), but the image has "
                f"{channels}. {_ESTIMATE}"
            )
    if spectrum is not None and ((spectrum < 0).any() or not spectrum.any()):
        raise ValueError(f"spectrum holds amplitudes: none negative, and not all 0. {_ESTIMATE}")
    if mixing is not None and np.linalg.cond(mixing) > 1e5:
        raise ValueError(f"channel_mixing cannot be inverted, so it would lose data. {_ESTIMATE}")
    if curve is not None and ((curve[..., 1] <= 0).any() or (np.diff(curve[..., 0]) < 0).any()):
        raise ValueError(f"noise_curve needs rising brightnesses and positive factors. {_ESTIMATE}")
    if model.correlated is False:
        spectrum = None
    if model.together is False and mixing is not None and len(_groups(mixing)) < channels:
        raise ValueError("channel_mixing joins channels, but together is False. Leave one out.")
    return replace(
        model, spectrum=nested(spectrum), channel_mixing=nested(mixing), noise_curve=nested(curve)
    )


def _numbers(given: Any, name: str, form: str) -> Array | None:
    if given is None:
        return None
    try:
        array = np.array(given, np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim < 2 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers: {form}. {_ESTIMATE}")
    return array


def nested(array: Array | None) -> Any:
    """As tuples of floats, which compare, and which a recipe can store."""
    if array is None:
        return None
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(nested, array))


def _rounded(array: Array) -> Array:
    return np.reshape([float(f"{number:.4g}") for number in array.flat], array.shape)


def _groups(mixing: Array) -> list[Array]:
    return linked_groups(mixing != 0)


def mixing_of(model: Model, channels: int) -> Array:
    """`channel_mixing`, or what stands for it when there is none."""
    if model.channel_mixing is not None:
        return np.array(model.channel_mixing)
    return np.eye(channels) if model.together is False else plain_mixing([np.arange(channels)])


def groups_of(model: Model, channels: int) -> list[Array]:
    """The sets of channels that are filtered together."""
    return _groups(mixing_of(model, channels))


def with_groups(model: Model, survey: Survey) -> Model:
    """The model with the channels that share no structure set apart, unless it says which."""
    channels = len(survey.values)
    is_open = model.together is None and model.channel_mixing is None and model.spectrum is None
    if channels == 1 or not is_open or "together" not in model.offered or not survey.data.is_image:
        return model
    groups = sharing_groups(survey)
    if len(groups) in (1, channels):
        return replace(model, together=len(groups) == 1)
    return replace(model, together=True, channel_mixing=nested(plain_mixing(groups)))


def with_grains(
    model: Model, groups: list[Array], grains: list[Grain | None], levels: list[float]
) -> tuple[Model, float]:
    """The model with these measurements, and the standard deviation that they are relative to.

    In a group without a grain, the noise of channel k is white, of `levels[k]`.
    """
    channels, flat = len(levels), np.ones((len(FREQUENCIES),) * 2)
    mixing, tables = plain_mixing(groups), np.zeros((channels, *flat.shape))
    variances = np.square(levels)
    for group, grain in zip(groups, grains, strict=True):
        block = np.ix_(group, group)
        if grain:
            mixing[block], tables[group] = grain.mixing, grain.tables
            variances[group] = grain.variances()
        else:
            tables[group] = np.sqrt(mixing[block] ** 2 @ variances[group])[:, None, None] * flat
    sigma = math.sqrt(variances[variances > 0].mean())
    model = replace(
        model,
        correlated=True,
        spectrum=nested(_rounded(tables / sigma)),
        channel_mixing=nested(_rounded(mixing)) if channels > 1 else None,
    )
    return model, sigma


def with_curves(model: Model, groups: list[Array], curves: list[Array]) -> Model:
    """The model with a curve of (brightness, factor) for each group of channels."""
    count = max(map(len, curves))
    table = np.zeros((sum(map(len, groups)), count, 2))
    for group, curve in zip(groups, curves, strict=True):
        table[group] = np.pad(curve, [(0, count - len(curve)), (0, 0)], "edge")
    table[..., 1] = _rounded(table[..., 1])
    return replace(model, noise_curve=nested(table), varying=True)


def factors_by_brightness(model: Model, values: Array) -> Array:
    """The `noise_curve` at each sample. It is read at the mean of the channels in each group."""
    from scipy.ndimage import uniform_filter  # Slow to import.

    curves, groups = np.array(model.noise_curve), groups_of(model, len(values))
    factors = np.empty_like(values)
    for group in groups:
        brightness = uniform_filter(sum(values[k] for k in group) / len(group), 5, axes=(-2, -1))
        for k in group:
            if k == group[0] or not np.array_equal(curves[k], curves[group[0]]):
                factors[k] = np.interp(brightness, *curves[k].T)
            else:
                factors[k] = factors[group[0]]
    return factors


def channel_powers(model: Model, down: Array, across: Array) -> Array:
    """The power of each channel's noise at each pair of frequencies, relative to sigma²."""
    tables = np.array(model.spectrum)
    unmixing = np.linalg.inv(mixing_of(model, len(tables)))
    return mix_channels(unmixing**2, power_at(tables, down, across))


def draw_grain(model: Model, clean: Array, rng: np.random.Generator) -> Array:
    """Noise of level 1 with the model's spectrum, in the shape and the type of `clean`."""
    if model.spectrum is None:
        return rng.standard_normal(clean.shape, clean.dtype)
    components = draw(np.array(model.spectrum), clean.shape, rng).astype(clean.dtype)
    return mix_channels(np.linalg.inv(mixing_of(model, len(clean))), components)
