"""A sample series: the NDVI of a forest, with seasons, clouds and clearings."""

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_proximal._core import Array

_DATES, _SIDE, _PACE = 48, 192, 20
# Top, left, height, width, and the first date that shows it.
_CLEARINGS = (
    (20, 30, 22, 30, 9),
    (110, 20, 18, 18, 21),
    (60, 120, 30, 24, 33),
    (145, 130, 16, 26, 47),
)


def forest_series() -> tuple[Array, Array]:
    """The images, time first, and their days. The last clearing is on the last date alone."""
    random = np.random.default_rng(0)

    def field(scale: float) -> Array:
        values = gaussian_filter(random.normal(size=(_SIDE, _SIDE)), scale)
        return values / values.std()

    crowns, deciduous = field(1), 0.5 + 0.5 * np.tanh(2 * field(10))
    winter = np.cos(np.pi * _PACE * np.arange(_DATES) / 365.25)[:, None, None] ** 2
    series = 0.78 + 0.04 * crowns - winter * (0.08 + 0.25 * deciduous)
    for top, left, height, width, first in _CLEARINGS:
        window = np.s_[top : top + height, left : left + width]
        regrowth = 0.004 * np.arange(_DATES - first)[:, None, None]
        series[first:, *window] = 0.2 + 0.03 * field(1)[window] + regrowth
    for date in random.choice(_DATES - 1, 16, replace=False):
        series[date] *= 1 - 0.9 * np.clip(field(12) - random.uniform(0, 1.5), 0, 1)
    series += random.normal(0, 0.012, series.shape)
    return series.astype(np.float32), np.datetime64("2021-01-10") + _PACE * np.arange(_DATES)
