"""Missing ground far from any data, such as the collar of a satellite scene.

Left free, it would have to be inpainted: for thousands of iterations, and from pixels too far apart
for tiles. It is held at the nearest known value instead. Nothing of it reaches the result.
"""

import numpy as np
from scipy.ndimage import binary_propagation, minimum_filter

from napari_proximal._core import Mask

_FREE = 8  # Pixels. Holes of up to twice this width carry exactly no weight.


def collar_of(missing: Mask | None, blur: int = 0) -> Mask | None:
    """The missing pixels that are to be held, if any. `blur` is the side of the PSF."""
    if missing is None:
        return None

    side = 2 * (_FREE + blur) + 1
    deep = minimum_filter(missing, (1, *[side] * (missing.ndim - 1)), mode="nearest")
    return np.asarray(deep) if deep.any() else None


def outside_of(missing: Mask) -> Mask | None:
    """The missing ground that lies around a scene, if any: it is wide where it meets the frame."""
    if (deep := collar_of(missing)) is None:
        return None
    deep[:, 1:-1, 1:-1] = False
    if not deep.any():
        return None
    return np.array([binary_propagation(d, mask=m) for d, m in zip(deep, missing, strict=True)])


def holes_of(missing: Mask, named: Mask | None) -> Mask:
    """What is inpainted. A mask that names the holes leaves the ground around the scene missing."""
    if named is None:
        return missing
    outside = outside_of(missing & ~named)
    return missing | named if outside is None else (missing | named) & ~outside
