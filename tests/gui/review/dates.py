"""A small pair of dates with known changes."""

import numpy as np
from scipy.ndimage import gaussian_filter

# Where something is built between the dates, as (row, column) of the first.
SPOTS = [(40, 40), (45, 115), (115, 75)]


def make_dates(seed=0, shift=(0, 0), side=160):
    """Textured ground, and the same under other light with three bright squares on it."""
    rng = np.random.default_rng(seed)
    ground = sum(s * gaussian_filter(rng.normal(size=(side + 40,) * 2), s) for s in (1.5, 4))
    ground = 90 + 18 * ground / ground.std()
    built = 0.9 * ground + 12
    for row, column in SPOTS:
        built[row + 11 : row + 29, column + 11 : column + 29] = 235
    rows, columns = 20 - np.array(shift)
    dates = ground[20:-20, 20:-20], built[rows : rows + side, columns : columns + side]
    return [(date + rng.normal(0, 1, date.shape)).clip(0, 255).astype(np.uint8) for date in dates]
