"""A Phong-lit town seen from above under two suns, after Weiss (2008).

Flat, gabled, saw-tooth and barrel roofs are developable, so their level lines survive a change of
sun. The dome is not: it has not changed, yet the level-line method finds it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_proximal._core import Array, Mask

_SIZE, _BLOCK, _STREET = 512, 100, 12
_ROOFS = ("gable", "flat", "gable", "saw", "barrel", "hip")
_COLOURS = ((0.8, 0.42, 0.3), (0.7, 0.7, 0.72), (0.55, 0.6, 0.72), (0.85, 0.76, 0.6))
_SUNS = ((-0.4, -0.3, 0.87), (0.25, 0.45, 0.86))
_AMBIENT = 0.16
DOME = (256, 256, 34)  # Row, column and radius.


class ChangePair(NamedTuple):
    """Two 8-bit RGB dates, and where the ground changed between them."""

    before: Array
    after: Array
    truth: Mask


def town_pair(seed: int = 0) -> ChangePair:
    """A town in which five buildings were put up and four pulled down."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices((_SIZE, _SIZE))
    streets = (rows % _BLOCK < _STREET) | (columns % _BLOCK < _STREET)
    grain = gaussian_filter(rng.normal(size=streets.shape), 1.2)[..., None]
    ground = np.where(streets[..., None], (0.45, 0.45, 0.47), (0.36, 0.52, 0.3)) * (1 + 0.1 * grain)
    albedos = [ground.copy(), ground.copy()]
    heights = [np.zeros(streets.shape), np.zeros(streets.shape)]
    slopes = [np.zeros((2, *streets.shape)), np.zeros((2, *streets.shape))]
    truth = np.zeros(streets.shape, bool)

    starts = [block * _BLOCK + _STREET + half for block in range(5) for half in (0, 44)]
    plots = [(r, c) for r in starts for c in starts if max(abs(r - 234), abs(c - 234)) > 44]
    for number, plot in enumerate(rng.permutation(len(plots))[:76]):
        size = rng.integers(20, 35, 2)
        top, left = np.add(plots[plot], (44 - size) // 2)
        place = np.s_[top : top + size[0], left : left + size[1]]
        roof = rng.uniform(3, 7) + _roof(_ROOFS[rng.integers(len(_ROOFS))], *size)
        colour = np.multiply(_COLOURS[rng.integers(len(_COLOURS))], rng.uniform(0.9, 1.1))
        dates = (1,) if number < 5 else (0,) if number < 9 else (0, 1)
        truth[place] = len(dates) == 1
        for date in dates:
            heights[date][place], albedos[date][place] = roof, colour
            slopes[date][:, place[0], place[1]] = np.gradient(roof)

    row, column, radius = DOME
    offsets = np.stack([rows - row, columns - column])
    dome = np.hypot(*offsets) < radius
    rise = np.sqrt((1.4 * radius) ** 2 - (offsets[:, dome] ** 2).sum(0))
    images = []
    for height, slope, albedo, sun in zip(heights, slopes, albedos, _SUNS, strict=True):
        height[dome], albedo[dome] = rise - rise.min() + 2, (0.85, 0.85, 0.8)
        slope[:, dome] = -offsets[:, dome] / rise
        diffuse = (sun[2] - np.tensordot(sun[:2], slope, 1)) / np.sqrt(1 + (slope**2).sum(0))
        diffuse[_in_shadow(height, sun)] = 0
        light = (diffuse.clip(0) + _AMBIENT)[..., None] * albedo
        image = 235 * gaussian_filter(light, (0.5, 0.5, 0)) + rng.normal(0, 1.5, light.shape)
        images.append(image.round().clip(0, 255).astype(np.uint8))
    return ChangePair(images[0], images[1], truth)


def _roof(kind: str, rows: int, columns: int) -> Array:
    """The height of a roof above its eaves. Its ridge runs along the longer side."""
    if rows < columns:
        return _roof(kind, columns, rows).T
    along, across = np.indices((rows, columns)) + 0.5
    inset = np.minimum(across, columns - across)
    return {
        "flat": 0 * inset,
        "gable": 0.45 * inset,
        "hip": 0.45 * np.minimum(inset, np.minimum(along, rows - along)),
        "saw": 0.45 * np.abs(along % 12 - 6),
        "barrel": 0.55 * inset * (1 - inset / columns),
    }[kind]


def _in_shadow(height: Array, sun: tuple[float, float, float]) -> Mask:
    shadow = np.zeros(height.shape, bool)
    for distance in range(1, int(height.max() / sun[2]) + 1):
        shift = (-round(distance * sun[0]), -round(distance * sun[1]))
        shadow |= np.roll(height, shift, (0, 1)) > height + distance * sun[2] + 0.5
    return shadow
