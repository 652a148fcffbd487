"""The options that a pair and a series share: how users see each."""

from typing import Annotated, Any, TypeAlias

from napari_proximal._core import Option

ScaleOption: TypeAlias = Annotated[
    float | None,
    Option(
        "Scale",
        "The distance over which evidence is pooled, in pixels. Raise it for large changes.",
        advanced=True,
        minimum=0,
        maximum=32,
    ),
]
ThresholdOption: TypeAlias = Annotated[
    float | None,
    Option(
        "Threshold",
        "The score, from 0 to 1, above which a pixel has changed.",
        advanced=True,
        minimum=0,
        maximum=1,
    ),
]
MinAreaOption: TypeAlias = Annotated[
    int | None,
    Option("Least area", "Regions of fewer pixels are dropped.", advanced=True, minimum=0),
]
AreaOfInterestOption: TypeAlias = Annotated[
    Any,
    Option(
        "Area of interest",
        "A mask on the first date: nonzero on the ground to compare.",
        role="mask",
    ),
]
CollarOption: TypeAlias = Annotated[
    bool,
    Option(
        "Leave out a collar",
        "Take a border of one fill value, such as 0 or -9999, as nodata; in a pair, gaps too.",
        advanced=True,
    ),
]
