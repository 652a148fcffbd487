"""How noise is spread over channels, frequencies and brightness."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from napari_proximal._core import Array, Settings, size_text
from napari_proximal.restoration._channels import by_rows, linked_groups, mix_channels
from napari_proximal.restoration._records import Record, numbers_for_each
from napari_proximal.restoration.noise._mixing import plain_mixing, sharing_groups
from napari_proximal.restoration.noise._spectrum import FREQUENCIES, draw, grain_width, power_at
from napari_proximal.restoration.noise._survey import Survey

_ESTIMATE = "Leave it out, and it is measured on this image."
_SIDE = len(FREQUENCIES)
# The fields that are arrays, and the form that users are told each has.
_ARRAYS = {
    "spectrum": f"one {_SIDE}×{_SIDE} table for each channel",
    "channel_mixing": "a row and a column for each channel",
    "noise_curve": "(brightness, factor) pairs for each channel",
}


@dataclass(frozen=True, kw_only=True)
class Grain(Record):
    """The shape of a noise, apart from its kind and its level. By default it is white.

    Component k is row k of `channel_mixing` times the channels, each divided by its
    `channel_noise`. Its noise is independent of the others', with the amplitude
    sigma × `spectrum[k]` × `noise_curve`.

    Attributes
    ----------
    correlated : Whether a spectrum is to be measured; None leaves that to the image.
    noise_curve : For each channel, rows of (mean of the channels in its group, factor there).
    together : Whether channels may be filtered together; None leaves that to the image.
    """

    channel_noise: tuple[float, ...] | None = None
    correlated: bool | None = False
    spectrum: Array | None = None
    noise_curve: Array | None = None
    together: bool | None = True
    channel_mixing: Array | None = None

    @classmethod
    def of(cls, keywords: Settings, channels: int | None = None) -> Self:
        """With `channels`, it refuses what is malformed or was made for another number of them."""
        own: dict[str, Any] = {name: _array(keywords.get(name), name) for name in _ARRAYS}
        if channels is not None:
            shares = keywords.get("channel_noise")
            _check(channels, keywords.get("together"), **own)
            own["channel_noise"] = numbers_for_each(
                shares, channels, "channel_noise", "channel", any
            )
        if keywords.get("correlated") is False:
            own["spectrum"] = None
        return super().of({**keywords, **own})

    def settings(self) -> dict[str, Any]:
        tables = {name: _nested(getattr(self, name)) for name in _ARRAYS}
        return super().settings() | tables | {"correlated": self.spectrum is not None}

    def mixing(self, channels: int) -> Array:
        """`channel_mixing`, or what stands for it when there is none."""
        # One channel may stand for several equal ones.
        if self.channel_mixing is not None and (channels > 1 or len(self.channel_mixing) == 1):
            return self.channel_mixing
        return np.eye(channels) if self.together is False else plain_mixing([np.arange(channels)])

    def groups(self, channels: int) -> list[Array]:
        """The sets of channels that are filtered together."""
        return linked_groups(self.mixing(channels) != 0)

    def with_groups(self, survey: Survey) -> Self:
        """With the channels that share no structure set apart, unless it says which."""
        channels = len(survey.values)
        is_open = self.together is None and self.channel_mixing is None and self.spectrum is None
        if channels == 1 or not is_open or not survey.data.is_image:
            return self
        groups = sharing_groups(survey)
        if len(groups) in (1, channels):
            return replace(self, together=len(groups) == 1)
        return replace(self, together=True, channel_mixing=plain_mixing(groups))

    def with_spectra(self, parts: list["Grain | None"], levels: list[float]) -> tuple[Self, float]:
        """With what was measured in each group, and the sigma that the result is relative to.

        In a group where nothing was, the noise of channel k is white, of `levels[k]`.
        """
        channels, flat = len(levels), np.ones((_SIDE, _SIDE))
        groups = self.groups(channels)
        mixing, tables = plain_mixing(groups), np.zeros((channels, *flat.shape))
        variances = np.square(levels)
        for group, part in zip(groups, parts, strict=True):
            block = np.ix_(group, group)
            if part:
                mixing[block], tables[group] = part.channel_mixing, part.spectrum
                variances[group] = part.variances()
            else:
                tables[group] = np.sqrt(mixing[block] ** 2 @ variances[group])[:, None, None] * flat
        sigma = math.sqrt(variances[variances > 0].mean())
        rows = _rounded(mixing) if channels > 1 else None
        return replace(self, spectrum=_rounded(tables / sigma), channel_mixing=rows), sigma

    def with_curves(self, groups: list[Array], curves: list[Array]) -> Self:
        """With a curve of (brightness, factor) for each group of channels."""
        count = max(map(len, curves))
        table = np.zeros((sum(map(len, groups)), count, 2))
        for group, curve in zip(groups, curves, strict=True):
            table[group] = np.pad(curve, [(0, count - len(curve)), (0, 0)], "edge")
        table[..., 1] = _rounded(table[..., 1])
        return replace(self, noise_curve=table)

    def with_law(self, gain: float, offset: float, sigma: float, channels: int) -> Self:
        """With the curve of variance = gain × (value − offset), unless it has a curve."""
        if self.noise_curve is not None:
            return self
        curve = photon_curve(gain, offset, sigma) / [1, sigma]
        return self.with_curves([np.arange(channels)], [curve])

    def powers(self, *frequencies: Array) -> Array:
        """Of each channel, relative to sigma², at each pair of frequencies down and across."""
        assert self.spectrum is not None
        unmixing = np.linalg.inv(self.mixing(len(self.spectrum)))
        return mix_channels(unmixing**2, power_at(self.spectrum, *frequencies))

    def variances(self) -> Array:
        """Of a pixel in each channel, relative to sigma²."""
        return np.asarray(self.powers().mean(axis=(1, 2)))

    def widest(self) -> float:
        """The width of the grains, in pixels, in the component where it is largest."""
        return 1.0 if self.spectrum is None else max(map(grain_width, power_at(self.spectrum)))

    def middle_amplitude(self) -> float:
        """Relative to sigma, at periods of five to ten pixels, where noise looks like detail."""
        middle = np.array([0.07, 0.13])
        return 1.0 if self.spectrum is None else math.sqrt(self.powers(middle, middle).mean())

    def shares(self, like: Array) -> Array:
        """`channel_noise`, as a column that broadcasts against (channels, *space)."""
        return np.reshape(self.channel_noise or [1.0], (-1, *[1] * (like.ndim - 1)))

    def by_brightness(self, values: Array) -> Array:
        """The `noise_curve` at each sample."""
        assert self.noise_curve is not None
        curves, factors = self.noise_curve, np.empty_like(values)
        for group in self.groups(len(values)):
            mean = local_mean(reduce(np.add, (values[k] for k in group)) / len(group))
            for k in group:
                if k == group[0] or not np.array_equal(curves[k], curves[group[0]]):
                    factors[k] = _interpolated(mean, curves[k])
                else:
                    factors[k] = factors[group[0]]
        return factors

    def draw(self, like: Array, rng: np.random.Generator) -> Array:
        """Noise of level 1 with this spectrum, in the shape and the type of `like`."""
        if self.spectrum is None:
            return rng.standard_normal(like.shape, like.dtype)
        components = draw(self.spectrum, like.shape, rng).astype(like.dtype)
        return mix_channels(np.linalg.inv(self.mixing(len(like))), components)

    def correlation_text(self) -> str:
        if self.spectrum is None:
            return "independent from pixel to pixel"
        width = grain_width(self.powers().mean(axis=0))
        return f"correlated over about {width:.1f} pixels" if width >= 1.15 else "nearly white"

    def channels_text(self, channels: int) -> str:
        """A sentence, if some channels are kept apart."""
        groups = self.groups(channels)
        if len(groups) == 1:
            return ""
        if len(groups) == channels:
            return "Each channel is filtered alone."
        sets = [", ".join(str(k + 1) for k in group) for group in groups]
        if len(sets) > 6:
            sets[6:] = ["…"]
        return f"Channels are filtered in {len(groups)} sets: {'; '.join(sets)}."


def local_mean(image: Array) -> Array:
    """Over 5×5 pixels. scipy's uniform filter takes four times as long."""
    rows, columns = image.shape[-2:]
    image = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(2, 2)] * 2, "symmetric")
    image = reduce(np.add, (image[..., k : k + rows, :] for k in range(5)))
    return reduce(np.add, (image[..., k : k + columns] for k in range(5))) / 25


def _interpolated(brightness: Array, curve: Array) -> Array:
    return by_rows(lambda part: np.asarray(np.interp(part, *curve.T)), brightness)


def photon_curve(gain: float, offset: float, level: float) -> Array:
    """Rows of a brightness and the deviation of photons there, up to 100 times `level`."""
    # Under one photon the local mean is too noisy to go by.
    photons = np.geomspace(1, 1e4 * max(level / gain, 1) ** 2, 40)
    return np.transpose([offset + gain * photons, gain * np.sqrt(photons)])


def _array(given: Any, name: str) -> Array | None:
    if given is None:
        return None
    try:
        array = np.array(given, np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim < 2 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers: {_ARRAYS[name]}. {_ESTIMATE}")
    return array


def _check(
    channels: int,
    together: bool | None,
    spectrum: Array | None,
    channel_mixing: Array | None,
    noise_curve: Array | None,
) -> None:
    mixing, curve = channel_mixing, noise_curve
    given = {
        "spectrum": (spectrum, (_SIDE, _SIDE)),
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
    if together is False and mixing is not None and len(linked_groups(mixing != 0)) < channels:
        raise ValueError("channel_mixing joins channels, but together is False. Leave one out.")


def _nested(array: Array | None) -> Any:
    """As tuples of floats, which compare, and which a recipe can store."""
    if array is None:
        return None
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(_nested, array))


def _rounded(array: Array) -> Array:
    return np.reshape([float(f"{number:.4g}") for number in array.flat], array.shape)
