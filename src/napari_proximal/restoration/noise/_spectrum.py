"""The spectrum of stationary noise, as the table that settings hold, and its fit to an image.

A table gives the amplitude at each pair of `FREQUENCIES`, down and across. Its square is the power
spectral density, so white noise of standard deviation s has s everywhere.

Noise is born white, pixel by pixel, and whatever correlates it has a finite reach. So its power
levels off towards low frequencies, where a scene's goes on rising as a power law. The variances
measured at three scales are fitted by the sum of the two.
"""

from functools import cache

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape
from napari_proximal.restoration.noise._blocks import SIDE, dct_matrix
from napari_proximal.restoration.noise._cosines import RADIUS, RINGS

# In cycles a pixel. They crowd towards zero, where blotches of colour have their energy.
FREQUENCIES = np.array([0, 1, 2, 4, 6, 8, 12, 16]) / 32
# Where integrals over the spectrum are sampled, along each axis.
GRID = (np.arange(64) + 0.5) / 128
# The frequencies at which the plateau may end, and how abruptly: a large order is a Gaussian.
_KNEES = [(knee, order) for knee in np.geomspace(0.04, 0.7, 14) for order in (2, 6)]
# The relative error of a measured variance. Fits that it cannot tell apart are averaged.
_DOUBT = 0.12


def interpolation(frequencies: Array, knots: Array = FREQUENCIES) -> Array:
    """The matrix that takes values at `knots` linearly to these frequencies."""
    places = np.interp(np.abs(frequencies), knots, np.arange(len(knots)))
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(len(knots))), 0))


def power_at(tables: Array, down: Array = GRID, across: Array = GRID) -> Array:
    """The power of (..., 8, 8) tables at each pair of frequencies."""
    peak = tables.max(axis=(-2, -1), keepdims=True)
    logarithm = np.log(np.maximum(tables / np.where(peak > 0, peak, 1), 1e-4))
    rows = np.einsum("fi,...ij->...fj", interpolation(down), logarithm)
    return np.asarray(
        peak**2 * np.exp(2 * np.einsum("...fj,gj->...fg", rows, interpolation(across)))
    )


def grain_width(power: Array) -> float:
    """The side, in pixels, of the square that holds one independent sample; 1 for white noise."""
    return float(np.sqrt(power[:8, :8].mean() / (power.mean() or 1.0)))


def gains(basis: Array, halving: Array, octaves: int) -> Array:
    """The share of the power at each frequency of `GRID` that each row of `basis` takes in.

    The basis is applied after filtering by `halving` and dropping every other sample, `octaves`
    times. For the variance of separable coefficients, take `gains @ power @ gains.T`.
    """

    def response(taps: Array, octave: int) -> Array:
        phases = np.exp(2j * np.pi * 2**octave * np.outer(np.arange(taps.shape[-1]), GRID))
        return np.asarray(np.abs(taps @ phases) ** 2)

    passed = np.prod([response(halving, octave) for octave in range(octaves)], axis=0)
    return np.asarray(response(basis, octaves) * passed / len(GRID))


def draw(tables: Array, shape: Shape, rng: np.random.Generator) -> Array:
    """Gaussian noise of this (channels, *space) shape, with one table for each channel."""
    down, across = fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1])
    amplitude = np.sqrt(power_at(tables, down, across)).astype(np.float32)
    amplitude = amplitude.reshape(len(tables), *[1] * (len(shape) - 3), *amplitude.shape[1:])
    white = fft.rfft2(rng.standard_normal(shape, np.float32))
    return np.asarray(fft.irfft2(white * amplitude, shape[-2:]))


def _plateaus(frequencies: Array) -> Array:
    squared = np.add.outer(frequencies**2, frequencies**2)
    knee, order = np.transpose(_KNEES)[..., None, None]
    return np.asarray((1 + squared / (order * knee**2)) ** -order)


def _seen(power: Array) -> Array:
    """(..., octave, 64): the variances of the coefficients that are measured."""
    binning = np.full(2, 0.5**0.5)
    passed = (gains(dct_matrix(SIDE), binning, octave) for octave in range(3))
    return np.stack([(g @ power @ g.T).reshape(*power.shape[:-2], -1) for g in passed], axis=-2)


@cache
def _seen_plateaus() -> Array:
    return _seen(_plateaus(GRID))


@cache
def _seen_scene(slope: float) -> Array:
    return _seen(np.add.outer(GRID**2, GRID**2) ** (-slope / 2))


def fit_spectrum(measured: Array, slope: float) -> Array:
    """The table of the noise in (octaves, 64) variances, if the scene's power falls as f^−slope."""
    from scipy.optimize import nnls  # Slow to import.

    octaves, size = len(measured), float(measured[0, 1:].mean())
    measured = measured / size
    rings = np.maximum(measured @ RINGS.T, 1e-9).ravel()
    plateaus, scene = _seen_plateaus()[:, :octaves], _seen_scene(slope)[:octaves]
    # Larger blocks are less often quiet, so each octave may hold more scene than the last.
    scenes = np.tril(np.ones((octaves, octaves))).T[..., None] * (scene @ RINGS.T)
    designs = np.ones((len(plateaus), octaves + 2, octaves, len(RINGS)))
    designs[:, 1], designs[:, 2:] = plateaus @ RINGS.T, scenes
    designs, fits = designs.reshape(len(plateaus), octaves + 2, -1) / rings, []
    for design, norms in zip(designs, np.linalg.norm(designs, axis=2), strict=True):
        amounts, misfit = nnls(design.T / norms, np.ones(len(rings)))
        fits.append([misfit**2, *(amounts / norms)[:3]])
    misfits, floors, heights, rests = np.transpose(fits)
    belief = np.exp((misfits.min() - misfits) / (2 * _DOUBT**2))
    belief /= belief.sum()
    floor, heights = belief @ floors, belief * heights
    power = floor + np.tensordot(heights, _plateaus(FREQUENCIES), 1)

    # Where the noise outweighs the scene, the measurement knows better than the round shape that
    # was fitted: a scan correlates along its lines, and resampling cuts off sharply.
    noise = floor + heights @ plateaus[:, 0]
    total = noise + belief @ rests * scene[0]
    excess = (np.log(np.maximum(measured[0], 1e-9) / total) * (noise / total) ** 2).reshape(
        SIDE, -1
    )
    # Straight edges and slopes fill the first row and column, so those follow the second.
    excess[0], excess[:, 0] = (
        np.minimum(excess[0], excess[1]),
        np.minimum(excess[:, 0], excess[:, 1]),
    )
    excess *= np.clip(RADIUS - 1.5, 0, 1).reshape(SIDE, SIDE)
    spread = interpolation(FREQUENCIES, np.arange(SIDE) / (2 * SIDE))
    return np.asarray(np.sqrt(size * power * np.exp(spread @ excess @ spread.T)))
