"""A reviewed map as the values of a Labels layer, and their colours."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap
from qtpy.QtGui import QColor

from napari_proximal._running import pyramid
from napari_proximal.change import CHANGED, DIRECTIONS, Entry, Picture, Review, ReviewedMap

DIRECTION_COLOURS = dict(zip(DIRECTIONS, ("#ff8c1a", "#29b6f6", "#fff176"), strict=True))
# The values of the mask. Below _ACCEPTED they are a direction or, with several classes, a class.
_FIRST_CLASS, _UNCHANGED_FOOTPRINT, _ACCEPTED, _SHADES = 4, 30, 32, 3
# napari traces outlines on the GUI thread, so beyond this many pixels it gets a pyramid.
_MOST_OUTLINED = 1_100_000
_COARSEST, _MOST_HELD = 128, 2**20


def label_colours(colours: dict[int, str]) -> DirectLabelColormap:
    clear: dict[Any, Any] = {None: "transparent", 0: "transparent"}
    return DirectLabelColormap(color_dict=clear | colours)


def mask_colours(review: Review) -> dict[int, str]:
    """A class has its own colour once accepted, and a pale one until then."""
    colours = dict(enumerate(DIRECTION_COLOURS.values(), 1)) | {_UNCHANGED_FOOTPRINT: "#9e9e9e"}
    for value, (_, colour) in enumerate(review.classes, _FIRST_CLASS):
        colours[value] = QColor(
            *((3 * (tint or 0) + 510) // 5 for tint in QColor(colour).getRgb())
        ).name()
        colours |= {value + _ACCEPTED * (1 + shade): colour for shade in range(_SHADES)}
    return colours


def _shade(has_classes: bool, entry: Entry) -> int:
    if entry.mark < CHANGED:
        return _UNCHANGED_FOOTPRINT if entry.status == "pending" else 0
    if entry.status == "accepted":  # Neighbours differ, so that a line is drawn between them.
        return _FIRST_CLASS + entry.mark - CHANGED + _ACCEPTED * (1 + entry.id % _SHADES)
    if has_classes:
        return _FIRST_CLASS + entry.mark - CHANGED
    return 1 + DIRECTIONS.index(entry.region.direction)


@dataclass(frozen=True, eq=False)
class DrawnMap:
    """A reviewed map with its mask: one array, or a pyramid of pictures."""

    reviewed: ReviewedMap
    mask: list[Picture] | Any
    histogram: Any
    advice: Any

    @classmethod
    def of(cls, reviewed: ReviewedMap) -> "DrawnMap":
        shade = partial(_shade, len(reviewed.review.classes) > 1)
        whole, labels = reviewed.picture(shade), reviewed.labels
        facts = reviewed.changes.histogram, reviewed.changes.advice
        if np.prod(whole.shape) <= _MOST_OUTLINED and not hasattr(labels, "compute"):
            return cls(reviewed, np.asarray(whole, np.uint8), *facts)
        levels = pyramid(labels) if hasattr(labels, "compute") else []
        count = 1 + max(int(np.log2(max(whole.shape) / _COARSEST)), 1)
        mask = [whole.reduced(2**k, levels) for k in range(count)]
        mask = [one.held() if np.prod(one.shape) <= _MOST_HELD else one for one in mask]
        return cls(reviewed, mask, *facts)
