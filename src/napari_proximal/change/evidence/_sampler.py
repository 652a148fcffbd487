"""Drawing pixels from the sample patches of a scene."""

from collections.abc import Iterable

import numpy as np

from napari_proximal._core import Array, Mask

_PIXELS = 40_000


class Sampler:
    """Draws the same valid pixels from any planes of the sample patches."""

    def __init__(self, valid: list[Mask]) -> None:
        share = min(1, _PIXELS / sum(np.count_nonzero(mask) for mask in valid))
        rng = np.random.default_rng(0)
        self._places = [
            np.nonzero(mask & (rng.random(mask.shape, np.float32) < share)) for mask in valid
        ]

    def __call__(self, images: Iterable[Array]) -> Array:
        pairs = zip(images, self._places, strict=True)
        drawn = [image[..., rows, columns] for image, (rows, columns) in pairs]
        return np.concatenate(drawn, axis=-1, dtype=np.float64)


def middle_and_spread(values: Array) -> tuple[float, float]:
    """The median, and the deviation of a Gaussian with the same median distance from it."""
    middle = float(np.median(values))
    return middle, 1.48 * float(np.median(np.abs(values - middle)))
