"""A spot-the-differences pair, made from scikit-image's photograph of an astronaut."""

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_proximal.simulation._town import ChangePair

# Discs as (row, column, radius), each with the centre of the disc that is copied over it.
_COPIES = (
    ((348, 168, 44), (425, 120)),
    ((60, 330, 17), (350, 300)),
    ((210, 500, 11), (150, 490)),
    ((470, 60, 16), (350, 165)),
    ((245, 130, 15), (25, 18)),
)
# A disc whose red and blue are exchanged.
_RECOLOURED = (300, 70, 18)


def spot_pair(seed: int = 0) -> ChangePair:
    """One photograph twice, with six edits, another exposure and fresh noise."""
    from skimage.data import astronaut

    rng = np.random.default_rng(seed)
    photo = astronaut() / 255
    rows, columns = np.indices(photo.shape[:2])
    edits = [
        (disc, np.roll(photo, np.subtract(disc[:2], source), (0, 1))) for disc, source in _COPIES
    ]
    edits.append((_RECOLOURED, photo[..., ::-1]))
    edited, truth = photo.copy(), np.zeros(rows.shape, bool)
    for (row, column, radius), replacement in edits:
        disc = np.hypot(rows - row, columns - column) <= radius
        edited += gaussian_filter(disc.astype(float), 1)[..., None] * (replacement - edited)
        truth |= disc
    before, after = (
        (255 * image + rng.normal(0, 2, image.shape)).round().clip(0, 255).astype(np.uint8)
        for image in (photo, 0.9 * edited.clip(0) ** 0.8)
    )
    return ChangePair(before, after, truth)
