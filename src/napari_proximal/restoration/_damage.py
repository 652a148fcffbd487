"""What is wrong with an image, by the estimates that the tools themselves make.

Wrong pixels and stripes pass for sharp edges and for grain. So each is taken out of the sample as
soon as it is found, and what follows is measured on what is left.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from napari_proximal._core import (
    Array,
    Callback,
    Shape,
    check_image,
    checkpoint,
    describe,
)
from napari_proximal.restoration._denoise import denoise
from napari_proximal.restoration._destripe import destripe, find_stripes
from napari_proximal.restoration.codecs import find_compression
from napari_proximal.restoration.noise import Survey, noise_of
from napari_proximal.restoration.physics import observe
from napari_proximal.restoration.physics.psf import estimate_psf, saturation_level

DamageKind: TypeAlias = Literal["compression", "hot pixels", "stripes", "blur", "noise", "clipping"]

_SMALLEST = 16
# Hot pixels are looked for in so many squares of this side, and a few of those must hold one.
_SQUARES, _SQUARE, _FEWEST = 12, 32, 3
# In standard deviations of what surrounds it. The tail of photon noise stays under it.
_HOT = 8.0
# As a share of the contrast: fainter noise cannot be seen.
_FAINTEST = 0.03
# As a share of the range, one grey level in 255: coarse grain shows by this much on the calmest
# ground too. Texture that passed for it reached 0.8 there, and the noise of cameras began at 1.35.
_EVERYWHERE = 1 / 255
# Of the level of a JPEG's artefacts: they pass for a grain of up to this.
_AS_GRAIN = 1.0
# The share of pixels that lamps and glints may burn out in a picture that is well exposed.
_GLINTS = 0.02


@dataclass(frozen=True)
class Damage:
    """One thing that is wrong with an image.

    Attributes
    ----------
    kind : "compression", "hot pixels", "stripes", "blur", "noise" or "clipping".
    size : For blur, its width in pixels. For hot pixels and clipping, their share of the pixels.
        For the others, a standard deviation in the image's units.
    sentence : What was found, in plain words.
    """

    kind: DamageKind
    size: float
    sentence: str


def find_damage(
    sample: Array,
    scene: tuple[Callable[..., Array], Shape] | None = None,
    *,
    may_be_blurred: bool = True,
    on_step: Callback | None = None,
) -> Iterator[Damage]:
    """That of a channels-first `sample`, NaN where it is missing, in the order of mending.

    If it is a part of a `scene`, given as `read(rows, columns)` and a shape, the blur is that which
    Deblur would find there.
    """
    given = check_image(sample, 0, volumes=False)
    if min(sample.shape[1:]) < _SMALLEST or not np.ptp(given.values, axis=(1, 2)).any():
        return
    left, artefacts, contrast = sample, 0.0, observe(given.values).contrast()

    checkpoint(on_step, "Looking for compression", 0.0)
    if (jpeg := find_compression(given.values)) and jpeg.is_visible:
        artefacts = jpeg.level
        yield Damage("compression", artefacts, f"Blocks and ringing of {jpeg.summary()}.")

    checkpoint(on_step, "Looking for hot pixels", 0.1)
    if _has_hot_pixels(given.values, contrast):
        left = denoise(sample, noise="outliers", channel_axis=0).image
        count = max(np.count_nonzero(np.any(np.abs(left - sample) > contrast, axis=0)), _FEWEST)
        one_in = int(float(f"{sample[0].size / count:.2g}"))
        sentence = f"Hot or dead pixels, or cosmic rays: one pixel in {one_in:,}."
        yield Damage("hot pixels", count / sample[0].size, sentence)

    checkpoint(on_step, "Looking for stripes", 0.2)
    if (stripes := find_stripes(_grey(left))).are_visible:
        smooth = destripe(left, angle=stripes.angle, channel_axis=0, max_iter=1).image
        if replace(stripes, rms=(size := float(np.nanstd(left - smooth)))).are_visible:
            left = smooth
            way = {90: "Vertical stripes", 0: "Horizontal stripes"}.get(round(stripes.angle))
            way = way or f"Stripes at {stripes.angle:.0f}°"
            yield Damage("stripes", size, f"{way}, of strength {size:.3g}.")

    if may_be_blurred:
        own = (lambda *window: left[:, *window]), left.shape
        yield from _blur(*(scene if scene and left is sample else own), artefacts, on_step)

    checkpoint(on_step, "Measuring the noise", 0.9)
    yield from _noise(left, artefacts)
    yield from _clipping(given.values)


def _grey(values: Array) -> Array:
    return np.asarray(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan))


def _squares(values: Array, side: int) -> Array:
    """(squares, channels, side, side), without the rim that is left over."""
    channels, rows, columns = len(values), *(n // side for n in values.shape[1:])
    cut = values[:, : rows * side, : columns * side].reshape(channels, rows, side, columns, side)
    return cut.transpose(1, 3, 0, 2, 4).reshape(-1, channels, side, side)


def _has_hot_pixels(values: Array, contrast: float) -> bool:
    """They fall on calm ground as on any other, where a scene's own glints lie among its detail."""
    squares = _squares(values, min(_SQUARE, min(values.shape[1:]) // 4))
    middle = squares[..., 1:-1, 1:-1]
    down = np.abs(2 * middle - squares[..., :-2, 1:-1] - squares[..., 2:, 1:-1])
    across = np.abs(2 * middle - squares[..., 1:-1, :-2] - squares[..., 1:-1, 2:])
    spikes = np.minimum(down, across).reshape(*squares.shape[:2], -1)
    activity = np.quantile(spikes[..., ::3], 0.9, axis=-1).mean(axis=1)
    calm = np.flatnonzero(activity <= np.median(activity))
    peaks, found = spikes[calm].max(axis=-1), 0
    for index in np.argsort(-peaks.max(axis=1))[:_SQUARES]:
        if peaks[index].max() > contrast:
            square = squares[calm[index], peaks[index].argmax()]
            hits, repaired = Survey(observe(square[None].copy())).hits(0.0, _HOT)
            found += bool(np.any(np.abs(square - repaired)[hits] > contrast))
    return found >= _FEWEST


def _blur(
    read: Callable[..., Array], shape: Shape, artefacts: float, on_step: Callback | None
) -> Iterator[Damage]:
    def report(progress: object) -> None:
        checkpoint(on_step, "Measuring the blur", 0.5)

    with suppress(ValueError):  # It is too small or too flat to show a blur.
        found = estimate_psf(read, shape, artefacts=artefacts, on_step=report)
        if found.psf.size > 1:
            (box,) = ndimage.find_objects((found.psf > 0.05 * found.psf.max()).astype(np.uint8))
            width = max(span.stop - span.start for span in box)
            yield Damage("blur", float(width), f"Blur from {found.summary}.")


def _noise(values: Array, artefacts: float) -> Iterator[Damage]:
    settings = describe(denoise).estimated(values, channel_axis=0, blend=())
    noise = noise_of(settings, len(values))
    least = max(_FAINTEST * settings["contrast"], _AS_GRAIN * artefacts)
    is_texture = noise.name == "gaussian" and noise.is_coarse and not _is_everywhere(values)
    if noise.has_outliers or (noise.white_level > least and not is_texture):
        words = noise.summary()
        yield Damage("noise", noise.sigma or 0.0, f"{words[0].upper()}{words[1:]}.")


def _is_everywhere(values: Array) -> bool:
    """Whether even the calmest ground that is not clipped varies visibly."""
    checked = check_image(values, 0)
    grey = checked.values.mean(axis=0, keepdims=True)
    detail = _squares(grey - ndimage.uniform_filter(grey, (1, 5, 5)), _SMALLEST)
    low, high = checked.values.min(), checked.values.max()
    is_clipped = (values == low) | (values == high) | np.isnan(values)
    usable = _squares(is_clipped, _SMALLEST).mean(axis=(1, 2, 3)) < 0.5
    levels = detail[usable].std(axis=(1, 2, 3), dtype=np.float64)
    return not usable.any() or bool(np.quantile(levels, 0.05) > _EVERYWHERE * (high - low))


def _clipping(values: Array) -> Iterator[Damage]:
    level = saturation_level(values)
    if level and (share := float(np.all(values >= level, axis=0).mean())) > _GLINTS:
        sentence = f"Clipped highlights: {share:.0%} of the pixels. What they held is lost."
        yield Damage("clipping", share, sentence)
