"""Telling the spectrum of the noise from that of the scene which is left in quiet blocks.

Noise is born white, pixel by pixel, and whatever correlates it has a finite reach. So its power
levels off towards low frequencies, where a scene's goes on rising as a power law. The variances
measured at three scales are fitted by the sum of the two.
"""

from functools import cache

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.noise._blocks import SIDE, dct_matrix
from napari_proximal.restoration.noise._cosines import RADIUS, RINGS
from napari_proximal.restoration.noise._spectrum import FREQUENCIES, GRID, gains, interpolation

# The frequencies at which the plateau may end, and how abruptly: a large order is a Gaussian.
_KNEES = [(knee, order) for knee in np.geomspace(0.04, 0.7, 14) for order in (2, 6)]
# The relative error of a measured variance. Fits that it cannot tell apart are averaged.
_DOUBT = 0.12


def _plateaus(frequencies: Array) -> Array:
    squared = np.add.outer(frequencies**2, frequencies**2)
    return np.array([(1 + squared / (order * knee**2)) ** -order for knee, order in _KNEES])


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
    fits = []
    for plateau in plateaus @ RINGS.T:
        design = (
            np.array([np.ones_like(plateau), plateau, *scenes]).reshape(octaves + 2, -1) / rings
        )
        norms = np.linalg.norm(design, axis=1)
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
