"""Measuring noise that is correlated: its spectrum, its colours and its change with brightness.

Demosaicing, compression, resampling and scanning leave little noise at the highest frequencies,
where white noise is measured. At lower ones the scene is mixed in, and a fine texture that covers
the whole picture looks much like noise. What tells them apart is that noise is even: blocks that
are a little busier than the quietest hold hardly more of it. scripts/fit_noise.py fits the
constants here.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, warn
from napari_proximal.restoration._quantile import median, quantile
from napari_proximal.restoration.noise._blocks import dct_matrix
from napari_proximal.restoration.noise._cosines import RINGS, Cosines, Evenness, Ranking, evenness
from napari_proximal.restoration.noise._grain import Grain
from napari_proximal.restoration.noise._mixing import (
    clearest_mixing,
    correlation,
    finest_covariance,
    unpredicted_share,
)
from napari_proximal.restoration.noise._spectrum import fit_spectrum
from napari_proximal.restoration.noise._survey import Survey

_FEWEST_BLOCKS = 150
# The side of the least square in which evenness says anything.
_SMALLEST = 90
# Past this unevenness it is the scene, and no spectrum is fitted.
_UNEVEN = 1.7
# Gaussian noise alone stays under this unevenness, by chance and with its change in brightness.
_EVEN, _CHANCE = 1.15, 1.03
# In pixels. A spectrum whose grains are narrower than this is as good as white; the
# second is for one that has a white floor, where the rest may well be texture.
_NARROWEST = 1.25, 1.7
# With fewer photons than this in a pixel, no texture shows in quiet blocks.
_FEW_PHOTONS = 10
# The middle of each ring, in cycles a pixel.
_MIDDLES = np.array([0.11, 0.19, 0.27, 0.37, 0.52])


# The gain of each channel, as a column, and the offset.
Law: TypeAlias = tuple[Array, float]


@dataclass(frozen=True)
class Rule:
    """The constants of the measurement.

    Attributes
    ----------
    evidence : The weights of `_evidence`. What was measured is noise if the sum is positive.
    fall : Noise is white unless its amplitude falls by this from 0.19 to 0.5 cycles a pixel.
    photon_fall : A scan gives photon noise a slighter fall. From this one on, it is measured at
        high frequencies only.
    slope, colour_slope : Of the scene's power, in the first component and in the others.
    flattening : Cameras smooth quiet areas most. The level is raised by unevenness to this power.
    """

    evidence: tuple[float, ...] = (-0.1, -36.1, -3.0, -0.3, 1.4, 6.3, 2.2)
    fall: float = 1.6
    photon_fall: float = 1.06
    slope: float = 3.0
    colour_slope: float = 3.9
    flattening: float = 0.6


RULE = Rule()


def measure_grain(
    survey: Survey, channels: Array, forced: bool, law: Law | None = None
) -> Grain | None:
    """The grain of some channels, in the image's units or relative to what a `law` predicts.

    None if the noise looks white, or cannot be told from texture; unless it is `forced`.
    """
    if not forced and survey.is_drawing:
        return None
    first, *others = (survey.values[k] for k in channels)
    if others and all(
        np.array_equal(first[:1], x[:1]) and np.array_equal(first, x) for x in others
    ):
        # Grey stored as colour has all its noise in the mean of the channels.
        grain = measure_grain(survey, channels[:1], forced, law and (law[0][:1], law[1]))
        if grain is None:
            return None
        count = len(channels)
        return Grain(
            spectrum=np.sqrt(count) * np.eye(count, 1)[..., None] * grain.spectrum,
            channel_mixing=dct_matrix(count),
            noise_curve=np.repeat(np.asarray(grain.noise_curve), count, axis=0),
        )
    scales = _scales(survey, channels, law)
    if len(scales) < 2:
        if forced:
            warn(
                "The image has too little unbroken ground to measure coarse grain on (about 70×70 "
                "pixels that are not blank), so its noise was taken to be white."
            )
        return None
    fine = scales[0]
    grey = evenness(fine.grey, fine.ranking)
    factor = 1.0 if law else min(max(grey.unevenness, 1.0), 1.5) ** RULE.flattening
    if forced:
        return _measured(scales, factor)
    if math.prod(survey.values.shape[-2:]) < _SMALLEST**2:
        return None
    is_shared = len(channels) > 1 and grey.unevenness < _EVEN and _is_shared(fine)
    middle = channels[len(channels) // 2]
    if grey.growth < _UNEVEN and grey.fall >= RULE.fall and not survey.has_gaps(middle):
        grain = _measured(scales, factor)
        is_wide = grain.widest() > _NARROWEST[grey.has_floor]
        is_likely = _evidence(scales, grey, grain, law) @ RULE.evidence > 0
        if (is_shared or is_wide) and is_likely and not _ends_abruptly(grain):
            return grain
    # The rest is white in brightness, or nearly. What rises above that is taken for the scene.
    if len(channels) > 1 and _has_blotches(scales):
        return _measured(scales, 1.0, capped=1)
    is_scanned = law and len(channels) == 1 and grey.fall >= RULE.photon_fall
    if is_shared or (law and is_scanned and np.mean((fine.mean - law[1]) / law[0]) < _FEW_PHOTONS):
        return _measured(scales, 1.0, capped=len(channels))
    return None


def _scales(survey: Survey, channels: Array, law: Law | None) -> list[Cosines]:
    """The blocks at full size, then at half and a quarter of it, while there are enough."""
    scales = []
    for octave in range(3):
        if (cosines := survey.cosines(octave)) is None:
            break
        cosines = cosines.of(channels)
        if law:
            counts = (cosines.mean - law[1]) / law[0]
            level = law[0] * np.sqrt(np.maximum(counts, 0.1)) / cosines.unit
            values = cosines.values / level[:, None].astype(np.float32)
            # Where hardly a photon falls, it is the amplifier's noise that shows.
            lit = counts.min(axis=0) >= min(1.0, np.median(counts) if counts.size else 0)
            cosines = replace(cosines, values=values, unit=1.0).where(lit)
        if len(cosines) < _FEWEST_BLOCKS:
            break
        scales.append(cosines)
    return scales


def _evidence(scales: list[Cosines], grey: Evenness, grain: Grain, law: Law | None) -> Array:
    """A constant, and the signs that tell noise from a texture.

    They are the detail at risk, which is the uneven part of the level as a share of the contrast;
    how the amplitude still rises towards low frequencies, alone and times that share; the width of
    the grains; how far the highest frequencies are from flat, as white noise would make them; and
    how little of a held-out channel the others fail to predict, since a texture is in them all.
    """
    fine, half = scales[:2]
    within = float(np.sqrt(np.mean(np.square(fine.grey)))) * fine.unit
    contrast = np.hypot(within, 0.0 if law else fine.mean.mean(axis=0).std())
    share = np.sqrt(grain.variances().mean()) / contrast
    coarse = evenness(half.grey, half.ranking).quiet
    rise, top = np.log(coarse[0] / coarse[2]), np.log(min(grey.quiet[-2] / grey.quiet[-1], 1.6))
    # Chance alone makes even noise seem a little uneven.
    risk = max(grey.growth - _CHANCE, 0) * share
    own = np.log(np.clip(2 * unpredicted_share(half), 0.4, 1))
    return np.array([1, risk, rise, rise * share, np.log(grain.widest()), top, own])


def _ends_abruptly(grain: Grain) -> bool:
    """Whether a brighter range has under a third of the level, as a sky has beside gravel."""
    levels = np.asarray(grain.noise_curve)[0, :, 1]
    return bool((levels[:-1] > 3 * levels[1:]).any())


def _has_blotches(scales: list[Cosines]) -> bool:
    """Whether a difference of colours has even noise at middle frequencies, above the white."""
    fine, half = (cosines.values[0] - cosines.values[-1] for cosines in scales[:2])
    finest, middle = (
        quantile(np.einsum("i,ij", ring, np.square(values[:, ::4])), 0.2)
        for values, ring in ((fine, RINGS[-1]), (half, RINGS[1]))
    )
    if middle <= RULE.fall**2 * finest:
        return False
    found = evenness(half, Ranking(half, scales[1].ranges))
    quiet, usual = (x[:2] ** 2 - finest for x in (found.quiet, found.usual))
    return bool(usual.sum() < _EVEN**2 * quiet.sum())


def _is_shared(fine: Cosines) -> bool:
    """Whether the finest noise is much the same in all channels."""
    return bool(correlation(finest_covariance(fine)).min() > 0.5)


def _measured(scales: list[Cosines], factor: float, capped: int = 0) -> Grain:
    """The first `capped` components get no more than they show at a quarter of a cycle a pixel."""
    mixing = clearest_mixing(scales[0], scales[1])
    ranges = [cosines.ranges for cosines in scales]
    scales = [cosines.mixed(mixing) for cosines in scales]
    # The first component shows where the scene is. It is independent of the others' noise, so more
    # of their blocks can be used, and without favouring those that a codec happened to flatten.
    rankings = [Ranking(c.values[0], r) for c, r in zip(scales, ranges, strict=True)]
    tables, levels = [], []
    for index in range(len(mixing)):
        variances = [
            ranking.variances(cosines.values[index], 0, 0.3 if index else 0.1)
            for ranking, cosines in zip(rankings, scales, strict=True)
        ]
        shape, level = _shape_and_levels(variances)
        table = fit_spectrum(shape, RULE.colour_slope if index else RULE.slope)
        tables.append(np.minimum(table, np.sqrt(RINGS[2] @ shape[0])) if index < capped else table)
        levels.append(level)
    brightness = median(scales[0].mean.mean(axis=0)[ranges[0]])
    typical = np.sqrt(np.mean(levels[0]))
    curve = np.transpose([brightness, np.sqrt(levels[0]) / typical])
    return Grain(
        spectrum=np.array(tables) * (factor * typical * scales[0].unit),
        channel_mixing=mixing,
        noise_curve=np.array([curve] * len(mixing)),
    )


def _shape_and_levels(variances: list[Array]) -> tuple[Array, Array]:
    """Split each octave's (ranges, 64) into (octaves, 64) times a factor for each range."""
    rings = variances[0] @ RINGS.T
    # The rings in which the noise stands highest above a scene tell its level.
    weight = (np.exp(np.log(rings).mean(axis=0)) * _MIDDLES**4.5) ** 2
    level = np.log(rings) @ (weight / weight.sum())
    level -= level.mean()
    shape = []
    for octave in variances:
        places = np.linspace(0, len(level) - 1, len(octave))
        even = octave / np.exp(np.interp(places, np.arange(len(level)), level))[:, None]
        # Some ranges of brightness have no quiet block, so the lower ones are believed.
        usual = np.exp(np.log(even).mean(axis=0))
        lower = np.exp(quantile(np.log(RINGS @ even.T), 0.3)) / (RINGS @ usual)
        shape.append(usual * (lower @ (RINGS > 0) + ~RINGS.any(axis=0)))
    return np.array(shape), np.exp(level)
