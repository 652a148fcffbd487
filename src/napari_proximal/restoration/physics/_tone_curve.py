"""A photograph's values are a power of the light, and it is the light that a blur mixes."""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array

# As a share of the image's contrast. With no toe, the curve would blow up noise near black.
_TOE = 0.15


@dataclass(frozen=True)
class ToneCurve:
    """light = (value + toe)^power − toe^power, and a straight line below zero, much as sRGB is."""

    power: float
    contrast: float

    def to_light(self, values: Array) -> Array:
        toe, slope = self._foot
        curved = (np.maximum(values, 0) + toe) ** self.power - toe**self.power
        return np.asarray(curved + slope * np.minimum(values, 0))

    def from_light(self, light: Array) -> Array:
        """A fit may ask for negative light, which is kept within the toe."""
        toe, slope = self._foot
        curved = (np.maximum(light, 0) + toe**self.power) ** (1 / self.power) - toe
        return np.asarray(curved + np.clip(light / slope, -toe, 0))

    @property
    def _foot(self) -> tuple[float, float]:
        toe = _TOE * self.contrast
        return toe, self.power * toe ** (self.power - 1)
