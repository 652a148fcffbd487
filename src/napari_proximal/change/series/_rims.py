"""Telling a change from a cloud by its outline."""

import math

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import dilate

# A clearing loses over this share of its strength across its rim, and a cloud less.
_SHARP = 0.7


def has_sharp_rim(ratio: Array, scale: float) -> Mask:
    """The pieces above 1 that end abruptly. Nothing else tells one date's cloud from a change."""
    inside = ratio > 1
    pieces, count = ndimage.label(inside, np.ones((3, 3)))
    radius, is_sharp = max(math.ceil(2 * scale), 2), np.zeros(count + 1, bool)
    for label, box in enumerate(ndimage.find_objects(pieces), start=1):
        box = tuple(slice(max(span.start - radius, 0), span.stop + radius) for span in box)
        own, near = pieces[box] == label, ratio[box]
        if own.sum() > 3 and (rim := own & dilate(~own, 1)).any():
            drop = ndimage.morphological_gradient(near, 2 * radius + 1)[rim].mean()
            is_sharp[label] = drop > _SHARP * np.quantile(near[own], 0.9)
    return is_sharp[pieces]
