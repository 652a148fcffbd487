"""Small pairs with a known answer."""

from functools import cache

import numpy as np
from skimage import data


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


def f1(mask, truth):
    return 2 * np.count_nonzero(mask & truth) / (np.count_nonzero(mask) + np.count_nonzero(truth))
