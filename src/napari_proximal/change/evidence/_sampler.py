"""Drawing pixels from the sample patches of a scene."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from napari_proximal._core import Array, Mask

_PIXELS = 40_000


class Sampler:
    """Draws the same valid pixels from any planes of the sample patches.

    `chances` are masks of those pixels, or their odds of being drawn, from 0 to 1.
    """

    def __init__(self, chances: list[Array], pixels: int = _PIXELS) -> None:
        share = np.float32(min(1, pixels / max(sum(float(one.sum()) for one in chances), 1)))
        rng = np.random.default_rng(0)
        self._places = [
            np.nonzero(rng.random(one.shape, np.float32) < share * one) for one in chances
        ]

    def __len__(self) -> int:
        return sum(len(rows) for rows, _ in self._places)

    def __call__(self, images: Iterable[Array]) -> Array:
        pairs = zip(images, self._places, strict=True)
        drawn = [image[..., rows, columns] for image, (rows, columns) in pairs]
        return np.concatenate(drawn, axis=-1, dtype=np.float64)

    def only(self, kept: Mask) -> "Sampler":
        """`kept` has an entry for each pixel that is drawn."""
        some, ends = copy(self), np.cumsum([len(rows) for rows, _ in self._places])
        parts = zip(self._places, np.split(kept, ends[:-1]), strict=True)
        some._places = [(rows[part], columns[part]) for (rows, columns), part in parts]
        return some


def middle_and_spread(values: Array) -> tuple[float, float]:
    """The median, and the deviation of a Gaussian with the same median distance from it."""
    middle = float(np.median(values))
    return middle, 1.48 * float(np.median(np.abs(values - middle)))
