"""A detector: everything that was estimated once for a scene, ready to score any window of it."""

import math
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change._filters import ROF_ITERATIONS, flatten, reach, smooth
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment import Patch
from napari_proximal.change.evidence._kinds import Evidence, Planes
from napari_proximal.change.evidence._tone import Tone
from napari_proximal.change.evidence._window import Window, open_window

_TV_PER_SCALE = 0.15
# The geometry, then the widest smoothing of a feature; and what follows the classifier.
_FIXED_REACH = ROF_ITERATIONS + 64


@dataclass(frozen=True)
class Detector:
    """`usual` is the level of each kind of evidence on unchanged ground.

    `noise` is the most that noise and an imperfect tone leave of the difference. `cell` is the
    side of the cells that level lines and shapes stay in. `cut` is the estimated threshold.
    """

    tones: tuple[Tone, Tone]
    weight: float
    daylight: tuple[float, float] | None
    kinds: dict[str, Evidence]
    fusion: dict[str, float]
    usual: dict[str, float]
    noise: float
    scale: float
    cell: int
    cut: float = 0.5

    @property
    def halo(self) -> int:
        """How far around a window the dates are needed, in pixels."""
        return 32 * math.ceil((self.cell + _FIXED_REACH + max(reach(self.scale) - 32, 0)) / 32)

    def open(self, patch: Patch) -> Window:
        return open_window(patch, self.tones, self.weight, self.daylight)

    def score(self, window: Window, planes: dict[str, Planes], tick: Tick) -> Array:
        """The weighted geometric mean r of the evidence over its usual level, as r / (r + 2)."""
        total = np.zeros(window.valid.shape, np.float32)
        for name, weight in self.fusion.items():
            tick()
            pooled = window.pool(np.maximum(*planes[name]), self.scale)
            total += weight * np.log((pooled / self.usual[name] + 0.5) / 1.5)
        # Whatever the evidence, dates that agree to within the noise have not changed.
        excess = smooth(window.difference, max(self.scale / 2, 1)) / self.noise
        total = np.minimum(total, np.log((excess * excess + 0.5) / 1.5))
        total = flatten(total[None], _TV_PER_SCALE * self.scale)[0]
        return np.where(window.valid, 1 / (1 + 2 * np.exp(-total)), np.float32(np.nan))

    def lean(self, planes: dict[str, Planes]) -> Array:
        """Positive where the second date holds the object, negative where the first does."""
        forth, back = planes["level-lines"]
        return np.round(127 * np.tanh(forth - back)).astype(np.int8)


def gather(kinds: dict[str, Evidence], window: Window, tick: Tick) -> dict[str, Planes]:
    """Every kind of evidence on one window."""
    planes = {}
    for name, kind in kinds.items():
        tick()
        planes[name] = kind(window, tick)
    return planes
