"""A truth on the map's grid, from an image of codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, size_text
from napari_proximal.change.review._legend import (
    MISSING,
    OTHER,
    UNKNOWN,
    Codes,
    code_text,
    listed,
    meaning_text,
    read_legend,
    stated_codes,
)
from napari_proximal.change.review._patch import blocks, read
from napari_proximal.change.review._review import Review

_MOST_CODES = 2**16


@dataclass(frozen=True, eq=False)
class Truth:
    """`values` are bytes: 0 unchanged, UNKNOWN, and the mark of a class or else ANY_CHANGE.

    `legend` has the value that each of its maker's codes became, and `reading` says so in words.
    """

    values: Array
    legend: dict[str, int] = field(default_factory=dict)
    reading: str = ""
    is_points: bool = False
    label_field: str | None = None


def reading_of(legend: Mapping[str, int], review: Review, subject: str = "The truth") -> str:
    parts = [
        f"{listed(code for code in legend if legend[code] == meaning)} as "
        + meaning_text(meaning, review)
        for meaning in sorted(set(legend.values()))
    ]
    return f"{subject} was read with {'; '.join(parts)}."


def as_truth(
    values: Any,
    review: Review,
    codes: Codes = None,
    *,
    names: Mapping[str, str] | None = None,
    is_colour: bool = False,
) -> Truth:
    """Read an image of codes, NaN where one is missing, and infinite where it does not reach.

    `codes` are the user's meanings, and `names` the file's. Colours are numbers 0xRRGGBB.
    """
    if np.shape(values) != review.shape:
        raise ValueError(
            f"The truth ({size_text(np.shape(values))}) must have the size of the map "
            f"({size_text(review.shape)})."
        )
    numbers, stated = _distinct(values), stated_codes(codes)
    texts = [
        f"#{int(n):06x}" if is_colour and n == n else code_text(f"{n:.8g}")
        for n in numbers.tolist()
    ]
    if not (is_colour or names or OTHER in stated) and (half := _middle_of_two(values, numbers)):
        ends = [f"up to {half:g}", f"over {half:g}"]
        texts = [MISSING if n != n else ends[n > half] for n in numbers.tolist()]
        names = dict(zip(ends, ("unchanged", "changed"), strict=True))
    legend = read_legend(list(dict.fromkeys(texts)), stated, review, names=names)
    table = np.array([*(legend[text] for text in texts), UNKNOWN], np.uint8)
    truth = np.empty(review.shape, np.uint8)
    for window in blocks(review.shape):
        block = _floats(values, window)
        truth[window] = np.where(np.isinf(block), UNKNOWN, table[np.searchsorted(numbers, block)])
    return Truth(truth, legend, reading_of(legend, review))


def _floats(values: Any, window: Any) -> Array:
    return np.ma.filled(np.ma.asarray(read(values, window), np.float32), np.nan)


def _distinct(values: Any) -> Array:
    """In order, with any NaN last."""
    numbers = np.empty(0, np.float32)
    for window in blocks(np.shape(values)):
        numbers = np.union1d(numbers, _floats(values, window))
        if len(numbers) > _MOST_CODES:
            raise ValueError(f"The truth has over {_MOST_CODES:,} values, so they are not codes.")
    return numbers[~np.isinf(numbers)]


def _middle_of_two(values: Any, numbers: Array) -> float | None:
    """Half of white, in a mask that JPEG or smoothing has given other values along its edges."""
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < 4 or numbers[0] < 0:
        return None
    white = float(numbers[-1])
    is_white = white == 1 or 200 <= white <= 255
    if not is_white or numbers[0] > white / 5 or (numbers > white / 2).sum() < 2:
        return None
    bright = solid = 0
    for window in blocks(np.shape(values)):
        block = _floats(values, window)
        bright += int(np.count_nonzero(np.isfinite(block) & (block > 0.8 * white)))
        # A third class fills areas, where ringing and smoothing only make lines.
        grey = (block > 0.15 * white) & (block <= 0.8 * white)
        solid += int(np.count_nonzero(ndimage.binary_erosion(grey, np.ones((3, 3)))))
    return white / 2 if solid <= 0.01 * bright else None
