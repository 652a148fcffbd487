"""The pictures of a report: each date as a whole, and around a region."""

import base64
import io

import numpy as np
from PIL import Image, ImageColor
from scipy.ndimage import maximum_filter

from napari_proximal._core import Array
from napari_proximal.change import CHANGED, UNTOUCHED, Patch, Review, ReviewedMap
from napari_proximal.io._view import SeenDates

_LEAST_OVERVIEW = 500
_CROP = 200
_OUTLINE = "#ffd43b"


def colour_of(review: Review, mark: int) -> str:
    """A class's own colour, if there are classes to tell apart."""
    is_named = len(review.classes) > 1 and CHANGED <= mark < CHANGED + len(review.classes)
    return review.classes[mark - CHANGED].colour if is_named else _OUTLINE


def overviews(dates: SeenDates, reviewed: ReviewedMap) -> list[str]:
    """Each whole date with the regions outlined, as a data URI."""
    step, classes = dates.step, reviewed.classes()
    rows = range(0, classes.shape[0], 256 * step)
    marks = np.vstack([classes[top : top + 256 * step : step, ::step] for top in rows])
    zoom = max(_LEAST_OVERVIEW // max(marks.shape), 1)
    size = marks.shape[1] * zoom, marks.shape[0] * zoom
    return [_encode(dates.glimpse(date), marks, size, reviewed.review) for date in (0, 1)]


def crops(dates: SeenDates, patch: Patch, mark: int, review: Review) -> list[str]:
    """A square of each date around a region, which is outlined, as a data URI."""
    low, high, shape = np.array(patch.box[:2]), np.array(patch.box[2:]), np.array(review.shape)
    size = np.minimum(max(round(1.6 * (high - low).max()), 64), shape)
    low = ((low + high - size) // 2).clip(0, shape - size)
    step = max(int(size.max()) // (2 * _CROP), 1)
    (top, left), (bottom, right) = (low // step).tolist(), (-(-(low + size) // step)).tolist()
    window, marks = np.s_[top:bottom, left:right], np.zeros((bottom - top, right - left), np.uint8)
    there, part = patch.cut(window, step)
    marks[there][part != UNTOUCHED] = mark
    height, width = np.maximum(size * _CROP // size.max(), 1).tolist()
    return [_encode(dates.colours(k, window, step), marks, (width, height), review) for k in (0, 1)]


def _encode(colours: Array, marks: Array, size: tuple[int, int], review: Review) -> str:
    picture = np.array(Image.fromarray(colours).resize(size, Image.Resampling.BICUBIC))
    marks = np.array(Image.fromarray(marks).resize(size, Image.Resampling.NEAREST))
    rim = np.where(marks, 0, maximum_filter(marks, 5 if max(size) > 2 * _CROP else 3))
    for mark in np.unique(rim[rim > 0]).tolist():
        picture[rim == mark] = ImageColor.getrgb(colour_of(review, mark))
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", quality=85, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()
