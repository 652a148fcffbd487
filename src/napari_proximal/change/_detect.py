"""The change detection tool."""

import typing
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from napari_proximal._core import ChannelAxis, OnStep, Option, check_image, real_array, tool
from napari_proximal.change._changes import Changes
from napari_proximal.change._comparison import ComparisonInMemory
from napari_proximal.change._options import (
    AreaOfInterestOption,
    CollarOption,
    MinAreaOption,
    ScaleOption,
    ThresholdOption,
)
from napari_proximal.change.alignment import MASKS, ArrayDate
from napari_proximal.change.evidence import CHOICES, LookForOption

Method: TypeAlias = Literal["auto", "level-lines", "monotone", "shapes", "difference", "irmad"]
METHODS: tuple[str, ...] = typing.get_args(Method)
# Settings that describe one pair, and must be dropped when the rest is applied to another.
PAIR_SETTINGS = ("transform", "tie_points", *MASKS)

_WITH_GEOMETRY = ("method", ("auto", "level-lines", "shapes"))
_WHEN_ALIGNING = ("align", (True,))


@tool(outputs=())
def detect_changes(
    before: Annotated[
        Any, Option("Before", "The first date. The results lie on its grid.", role="image")
    ],
    after: Annotated[
        Any,
        Option("After", "The second date. Its size, type and bands may differ.", role="image"),
    ],
    *,
    look_for: LookForOption = "any",
    min_difference: Annotated[
        float | None,
        Option(
            "Least difference",
            "Cut the signed difference here, in its own units: those of the index, of the images, "
            "or decibels for radar. It then scores 0.5.",
            positive=True,
            only_if=("look_for", CHOICES[1:]),
        ),
    ] = None,
    sensor: Annotated[
        Literal["auto", "optical", "sar"],
        Option(
            "Sensor",
            "sar is radar, in amplitude, intensity or decibels, compared by its ratio. auto tells "
            "it from optical images by its speckle.",
        ),
    ] = "auto",
    method: Annotated[
        Method,
        Option(
            "Method",
            "How the dates are compared. auto fuses several kinds of evidence.",
            only_if=("look_for", ("any",)),
        ),
    ] = "auto",
    step: Annotated[
        float | None,
        Option(
            "Level step",
            "The spacing of the level lines, in the units of the first date. A larger step finds "
            "more changes, and more false ones.",
            advanced=True,
            positive=True,
            only_if=_WITH_GEOMETRY,
        ),
    ] = None,
    geometry_weight: Annotated[
        float | None,
        Option(
            "Texture removal",
            "The weight of the total variation that removes texture before level lines are drawn, "
            "in the units of the first date. 0 keeps the texture.",
            advanced=True,
            minimum=0,
            only_if=_WITH_GEOMETRY,
        ),
    ] = None,
    scale: ScaleOption = None,
    threshold: ThresholdOption = None,
    min_area: MinAreaOption = None,
    shadows: Annotated[
        bool,
        Option(
            "Set shadows aside",
            "Discount differences where one date is in deep shadow.",
            advanced=True,
            only_if=("method", ("auto", "level-lines")),
        ),
    ] = True,
    clouds: Annotated[
        bool,
        Option(
            "Leave out clouds",
            "Take likely cloud and its shadow as not seen.",
            advanced=True,
        ),
    ] = True,
    exclude: Annotated[
        Any,
        Option(
            "Leave out",
            "A mask on the first date: nonzero on clouds, water or anything else to ignore.",
            role="mask",
        ),
    ] = None,
    aoi: AreaOfInterestOption = None,
    collar: CollarOption = True,
    align: Annotated[
        bool, Option("Align", "Register the second date to the first before comparing them.")
    ] = True,
    motion: Annotated[
        Literal["shift", "affine", "local"],
        Option(
            "Motion",
            "The most that alignment may do: shift; also turn, scale and shear; or also bend "
            "smoothly, for relief.",
            advanced=True,
            only_if=_WHEN_ALIGNING,
        ),
    ] = "affine",
    lean: Annotated[
        bool,
        Option(
            "Discount lean",
            "Where tall objects lean otherwise on the two dates, follow them by up to 20 pixels.",
            advanced=True,
            only_if=_WHEN_ALIGNING,
        ),
    ] = True,
    tie_points: Annotated[
        Any,
        Option(
            "Tie points",
            "Matching places to start the alignment from, one a line: row and column in the first "
            "date, then row and column in the second.",
            advanced=True,
            role="positions",
            only_if=_WHEN_ALIGNING,
        ),
    ] = None,
    transform: Annotated[
        tuple[float, float, float, float, float, float] | None,
        Option(
            "Transform",
            "A known alignment (a, b, c, d, e, f): pixel (row, column) of the first date lies at "
            "(a·row + b·column + c, d·row + e·column + f) in the second.",
            advanced=True,
            only_if=_WHEN_ALIGNING,
        ),
    ] = None,
    channel_axis: ChannelAxis = None,
    on_step: OnStep = None,
) -> Changes:
    """Map what changed on the ground between two dates, whatever the light did.

    The second date is aligned to the first, and each pixel gets a score from 0 to 1. Options left
    at None are estimated. `Changes.refine` then learns from marks which changes matter. NaN and
    masked pixels are left out.
    """
    # The options, all of which the comparison reads by name.
    options = {name: value for name, value in locals().items() if name not in ("before", "after")}
    for name, words in MASKS.items():
        if options[name] is not None:
            options[name] = ArrayDate(
                np.ma.filled(real_array(options[name], words), 0)[None].copy()
            )
    first, _ = _check_date(before, channel_axis, "first date")
    second, axis = _check_date(after, channel_axis, "second date")
    comparison = ComparisonInMemory(first, second, axis, options, on_step)
    return Changes(comparison.score, dict(comparison.settings), comparison)._finished(on_step)


def _check_date(date: Any, channel_axis: int | None, name: str) -> tuple[ArrayDate, int | None]:
    """A private copy of a date, with NaN where it is missing, and its axis of channels."""
    array = real_array(date, name)
    if array.ndim < 2:
        raise ValueError(f"The {name} has fewer than two axes. Pass a 2D image.")
    # A grey date may be compared with a colour one.
    image = check_image(array, channel_axis if array.ndim > 2 else None, name=name, volumes=False)
    values = image.values
    if image.missing is not None:
        values[image.missing] = np.nan
    elif array.dtype.kind in "iu" and array.dtype.itemsize <= 2:
        values = values.astype(array.dtype.newbyteorder("="))
    return ArrayDate(values), image.channel_axis
