"""Whether two images are dates of one place, to be compared rather than restored."""

import math

from napari_proximal._running.files import Named, order_of, scene_of
from napari_proximal.change.alignment import best_shift, brightness, orientation
from napari_proximal.io import Raster, common_ground, with_nan

_SIDE, _LARGEST = 384, 8192**2
# The clarity of a match of their edges. 33 pairs of unrelated photographs reached 7.1.
_CLEAR = 9.0


def show_one_place(one: Raster, other: Raster) -> bool:
    """By their maps; else by names that differ in time alone; else by their edges."""
    if one.stack or other.stack:
        return False
    try:
        if one.georeference and other.georeference and one.georeference.crs:
            return bool(common_ground(one, other))
        is_named = order_of(Named((one.name,)), Named((other.name,))) is not None
    except ValueError:  # They share no ground, or their dates are in doubt.
        return False
    if is_named and scene_of(one.name) == scene_of(other.name):
        return True
    sides = *one.size, *other.size
    step = math.ceil(max(sides) / _SIDE)
    if max(sides) ** 2 > _LARGEST or min(sides) < 16 * step:
        return False
    small = (with_nan(image.reduced(step).read()) for image in (one, other))
    first, second = (orientation(brightness(bands)) for bands in small)
    return best_shift(first, second)[1] > _CLEAR
