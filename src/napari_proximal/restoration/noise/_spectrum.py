"""The spectrum of stationary noise, as the table that settings hold.

A table gives the amplitude at each pair of `FREQUENCIES`, down and across. Its square is the power
spectral density, so white noise of standard deviation s has s everywhere.
"""

import numpy as np
from scipy import fft

from napari_proximal._core import Array, Shape

# In cycles a pixel. They crowd towards zero, where blotches of colour have their energy.
FREQUENCIES = np.array([0, 1, 2, 4, 6, 8, 12, 16]) / 32
# Where integrals over the spectrum are sampled, along each axis.
GRID = (np.arange(64) + 0.5) / 128


def interpolation(frequencies: Array, knots: Array = FREQUENCIES) -> Array:
    """The matrix that takes values at `knots` linearly to these frequencies."""
    return np.array([np.interp(np.abs(frequencies), knots, row) for row in np.eye(len(knots))]).T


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
