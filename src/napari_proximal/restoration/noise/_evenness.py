"""How much more the usual blocks of an image hold than its quietest: for noise, hardly any."""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array
from napari_proximal.restoration.noise._cosines import RINGS, Cosines, Ranking


@dataclass(frozen=True)
class Evenness:
    """The amplitude in each ring, in the `quiet` blocks and in `usual` ones."""

    quiet: Array
    usual: Array

    @property
    def fall(self) -> float:
        return float(self.quiet[1] / self.quiet[-1])

    @property
    def unevenness(self) -> float:
        return float(np.prod(self.usual[1:4] / self.quiet[1:4]) ** (1 / 3))

    @property
    def has_floor(self) -> bool:
        """Whether the highest frequencies are flat, as under white noise."""
        return bool(self.quiet[-2] < 1.25 * self.quiet[-1])

    @property
    def growth(self) -> float:
        """The unevenness of what rises above any white noise, which would hide it."""
        white = max(2 * self.quiet[-1] ** 2 - self.quiet[-2] ** 2, 0.0)
        quiet, usual = (np.maximum(x[1:3] ** 2 - white, 1e-30) for x in (self.quiet, self.usual))
        return float(np.prod(usual / quiet) ** 0.25)


def evenness(cosines: Cosines, values: Array) -> Evenness:
    """Of (64, blocks) `values`, which are some combination of the channels of `cosines`."""
    ranking = Ranking(values, cosines.by_brightness())
    rings = (ranking.variances(values, *shares) @ RINGS.T for shares in ((0, 0.1), (0.2, 0.4)))
    return Evenness(*(np.exp(np.log(x).mean(axis=0) / 2) for x in rings))
