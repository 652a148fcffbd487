"""The scale and shape of a potential that suit each subband, by the method of moments."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.functions._potentials._potential import Potential
from napari_proximal.operators import Frame


@dataclass(frozen=True)
class Moments:
    """Of the coefficients of one subband, divided by its gain."""

    absolute: float
    square: float
    largest: float
    count: int


def subband_moments(frame: Frame, image: Array) -> list[Moments]:
    """The moments of each subband of `image`, which may have any size and number of channels."""
    samples = []
    for view in _views(image, frame.input_shape):
        coefficients = frame(view)
        sizes = (np.abs(band.of(coefficients), dtype=float) / band.gain for band in frame.subbands)
        samples.append(
            [(size.mean(), np.vdot(size, size) / size.size, size.max()) for size in sizes]
        )
    means, largest = np.mean(samples, axis=0), np.max(samples, axis=0)[:, 2]
    return [
        Moments(mean[0], mean[1], top, math.prod(band.shape))
        for mean, top, band in zip(means, largest, frame.subbands, strict=True)
    ]


def _views(image: Array, shape: Shape) -> Iterator[Array]:
    """Up to nine crops of `shape` spread over `image`, which is first reflected if too small."""
    shortfall = [
        (0, max(wanted - size, 0)) for wanted, size in zip(shape, image.shape, strict=True)
    ]
    image = np.pad(image, shortfall, "symmetric") if np.any(shortfall) else image
    corners = [
        np.linspace(0, size - wanted, min(-(-size // wanted), 3)).astype(int)
        for wanted, size in zip(shape, image.shape, strict=True)
    ]
    for corner in product(*corners):
        yield image[tuple(slice(at, at + wanted) for at, wanted in zip(corner, shape, strict=True))]


class Density:
    """The even density ∝ exp(−φ(mode + |t|)), tabulated on t ≥ 0."""

    def __init__(self, potential: Potential) -> None:
        self.potential = potential
        self.reach = float(potential.support[1] - potential.mode)
        self.points = (np.arange(1000) + 0.5) / 1000 * min(self.reach, 40)
        energy = potential.values(potential.mode + self.points)
        self.masses = np.exp(energy.min() - energy)
        self.masses /= self.masses.sum()
        self.deviation = math.sqrt(self.masses @ self.points**2)

    def mean_absolute(self, scale: float, noise: float) -> float:
        """E|scale·t + n|, for Gaussian n of deviation `noise`."""
        from scipy.special import erf

        size = scale * self.points
        if noise:
            z = size / (math.sqrt(2) * noise)
            size = size * erf(z) + noise * math.sqrt(2 / math.pi) * np.exp(-z * z)
        return float(self.masses @ size)


def fit_density(
    densities: list[Density], moments: Moments, noise: float, least: float
) -> tuple[Potential, float]:
    """The potential and scale of the signal that, with the noise, has these moments.

    The signal's deviation is taken to be at least `least`, and no less than could hide in the
    sampling error of the noise.
    """
    hidden = noise**2 * math.sqrt(2 / moments.count)
    deviation = math.sqrt(max(moments.square - noise**2, hidden, least**2))

    def scale(density: Density) -> float:
        # A bounded density has to hold the largest coefficient, or it would cut off every edge.
        return max(deviation / density.deviation, (moments.largest - 3 * noise) / density.reach)

    best = min(densities, key=lambda d: abs(d.mean_absolute(scale(d), noise) - moments.absolute))
    return best.potential, scale(best)
