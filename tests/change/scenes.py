"""Small pairs with a known answer."""

from functools import cache

import numpy as np
from skimage import data

import napari_proximal as px


@cache
def _photos():
    return {False: data.camera()[::2, ::2], True: data.astronaut()[::2, ::2]}


def photo(size=128, colour=False):
    """A detailed square of a photograph, as floats from 0 to 255."""
    return _photos()[colour][20 : 20 + size, 60 : 60 + size].astype(float)


def box(shape, top, left, side):
    mask = np.zeros(shape[:2], bool)
    mask[top : top + side, left : left + side] = True
    return mask


def with_square(size=128, colour=False):
    """Before, after and truth: under another gain and noise, a grey square has appeared."""
    before, rng = photo(size, colour), np.random.default_rng(0)
    truth, after = box(before.shape, 12, size - 36, 24), before.copy()
    after[truth] = (40, 160, 90) if colour else 110
    return (
        before + rng.normal(0, 2, after.shape),
        0.8 * after + rng.normal(9, 2, after.shape),
        truth,
    )


def village_dates(seed):
    """Eight red roofs appear, which matter; so do eight blue pools, which do not."""
    rng = np.random.default_rng(seed)
    ground = 0.2 * data.grass()[seed * 160 :][:160, :160, None] + np.array([70, 110, 60])
    after, kinds = ground.copy(), np.zeros((2, 160, 160), bool)
    for number, place in enumerate(rng.permutation(16)):
        kinds[number % 2] |= box((160, 160), 10 + place // 4 * 40, 10 + place % 4 * 40, 20)
    after[kinds[0]], after[kinds[1]] = (190, 90, 70), (70, 130, 200)
    dates = (date + rng.normal(0, 3, date.shape) for date in (ground, after))
    return *dates, *kinds


def village(seed):
    *dates, roofs, pools = village_dates(seed)
    return px.detect_changes(*dates, channel_axis=-1, align=False), roofs, pools


def dab(kind, label):
    """A mark in the middle of the first object of a kind."""
    top, left = np.argwhere(kind)[0]
    return label * box(kind.shape, top + 5, left + 5, 10)


def f1(mask, truth):
    return 2 * np.count_nonzero(mask & truth) / (np.count_nonzero(mask) + np.count_nonzero(truth))
