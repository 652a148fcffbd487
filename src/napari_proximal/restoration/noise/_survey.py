"""The measurements that estimates share, each made once for an image."""

from functools import cached_property

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.noise._blocks import (
    SIDE,
    BlockEnergies,
    measure_blocks,
    weigh_blocks,
)
from napari_proximal.restoration.noise._cosines import Cosines, sample_cosines
from napari_proximal.restoration.noise._hits import find_hits
from napari_proximal.restoration.noise._wrong_samples import survey_impulses
from napari_proximal.restoration.physics import Observation


class Survey:
    """Measures `data` on demand. It is void once the data is normalised."""

    def __init__(self, data: Observation) -> None:
        self.data, self.values = data, data.values
        self._hits: tuple[Mask, Array] | None = None
        self._cosines: dict[int, Cosines | None] = {}
        self._blocks: dict[int | None, list[BlockEnergies]] = {}

    def clear(self) -> None:
        """Free the memory of the measurements."""
        self._hits, self._cosines, self._blocks = None, {}, {}

    def blocks(self, weights: Array | None, stride: int | None = None) -> list[BlockEnergies]:
        """The blocks of each channel, with the energies that samples of weight 1 would have."""
        if stride not in self._blocks:
            self._blocks[stride] = measure_blocks(self.values, stride)
        return weigh_blocks(self._blocks[stride], weights, stride)

    def cosines(self, octave: int) -> Cosines | None:
        """Whole blocks of the image binned `octave` times; None if there are too few to go by."""
        if octave not in self._cosines:
            found = None
            if self.data.is_image and min(self.values.shape[-2:]) >= 2 * SIDE << octave:
                found = sample_cosines(self.values, self.data.weights, octave)
            self._cosines[octave] = found if found is not None and len(found) >= 25 else None
        return self._cosines[octave]

    def hits(self, sigma: float, threshold: float) -> tuple[Mask, Array]:
        """The hot pixels and cosmic-ray hits of each plane, and the values roughly repaired."""
        if self._hits is None:
            planes = self.values.reshape(-1, *self.values.shape[-2:])
            found = zip(*(find_hits(plane, sigma, threshold) for plane in planes), strict=True)
            hits, repaired = (np.reshape(part, self.values.shape) for part in found)
            self._hits = hits, repaired
        return self._hits

    @property
    def is_drawing(self) -> bool:
        """Whether every channel is either blank or drawn without noise."""
        channels = [blocks for blocks in self.blocks(self.data.weights) if blocks.extent]
        return bool(channels) and all(blocks.is_drawing for blocks in channels)

    @cached_property
    def impulses(self) -> tuple[float, bool]:
        """The share of wrong samples, and whether they are salt and pepper."""
        data = self.data
        return survey_impulses(data.values, data.known) if data.is_image else (0.1, False)
