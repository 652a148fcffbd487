"""A small series with seasons, and changes on known dates."""

import numpy as np
from scipy.ndimage import gaussian_filter

EARLY, LATE, SPARE = np.s_[10:22, 10:22], np.s_[40:52, 36:50], np.s_[10:20, 42:54]


def make_series(count=30, seed=0, side=64, pace=30, changes=((EARLY, 10), (LATE, 20))):
    """An index that falls by 0.3 in each window from its date on, and the days."""
    rng = np.random.default_rng(seed)
    ground, leafy = (gaussian_filter(rng.normal(size=(side, side)), s) for s in (1.2, 4))
    days = np.datetime64("2020-01-05") + pace * np.arange(count)
    summer = np.sin(2 * np.pi * pace * np.arange(count) / 365)[:, None, None]
    series = 0.6 + 0.06 * ground / ground.std() + summer * (0.1 + 0.04 * leafy / leafy.std())
    series += np.stack([rng.normal(0, 0.01, (side, side)) for _ in range(count)])
    for window, first in changes:
        series[first:, *window] -= 0.3
    return series.astype(np.float32), days


def cloud(image, centre, radius=9):
    """In place: a cloud with soft edges."""
    distance = np.hypot(*(np.indices(image.shape) - np.reshape(centre, (2, 1, 1))))
    image *= 1 - 0.9 * np.exp(-((distance / radius) ** 2))


def mask_of(*windows, side=64):
    mask = np.zeros((side, side), bool)
    for window in windows:
        mask[window] = True
    return mask
