"""Missing ground far from any data, such as the collar of a satellite scene.

Left free, it would have to be inpainted: for thousands of iterations, and from pixels too far apart
for tiles. It is held at the nearest known value instead. Nothing of it reaches the result.
"""

import numpy as np

from napari_proximal._core import Mask

_FREE = 8  # Pixels. Holes of up to twice this width carry exactly no weight.


def collar_of(missing: Mask | None, blur: int = 0) -> Mask | None:
    """The missing pixels that are to be held, if any. `blur` is the side of the PSF."""
    if missing is None:
        return None
    from scipy.ndimage import minimum_filter  # Slow to import.

    side = 2 * (_FREE + blur) + 1
    deep = minimum_filter(missing, (1, *[side] * (missing.ndim - 1)), mode="nearest")
    return np.asarray(deep) if deep.any() else None
