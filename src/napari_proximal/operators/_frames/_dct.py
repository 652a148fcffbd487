"""The cosine transform of every square window of the image."""

import math

import numpy as np

from napari_proximal._core import Shape
from napari_proximal.operators._frames._convolution import correlation
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._pyramid import Bank, Pyramid


def sliding_dct(shape: Shape, levels: int = 3) -> Frame:
    """Parseval, with windows of side 2**levels and one subband for each frequency."""
    if levels > 4:
        raise ValueError(
            f"With levels={levels}, the sliding DCT would hold {4**levels} coefficients for each "
            "pixel. Its window is 2**levels wide: choose 4 levels or fewer."
        )
    windows = [(length, 2 ** min(levels, length.bit_length() - 1)) for length in shape[1:]]
    return Pyramid(shape, *([_bank(*axis)] if axis[1] > 1 else [] for axis in windows))


def _bank(length: int, window: int) -> Bank:
    """Windows slide over the reflected signal until their middle is on its end.

    The others would only repeat these. The two on the ends are their own reflections, so they
    count half.
    """
    frequency, tap = np.ogrid[:window, :window]
    cosines = np.cos(np.pi * frequency * (tap + 0.5) / window) * math.sqrt(2) / window
    cosines[0] = 1 / window
    share = np.ones((length + 1, 1))
    share[[0, -1]] = math.sqrt(0.5)
    starts = np.arange(length + 1) - window // 2
    return [
        correlation(taps, starts, length, "reflect").multiply(share).tocsr() for taps in cosines
    ]
