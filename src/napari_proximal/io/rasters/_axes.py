"""Which axes of an image are bands, depth and time: one rule for files and for layers.

An axis is named by a letter: Y and X for rows and columns, C for bands, Z for depth, T for time,
and Q for planes of any other kind.
"""

from napari_proximal._core import Shape


def guess_band_axis(shape: Shape) -> int | None:
    """-1 if the last axis of an array that names none is too short to be its columns."""
    if len(shape) < 3:
        return None
    count, side = shape[-1], min(shape[-3:-1])
    return -1 if count <= max(4, min(side // 4, 32)) or 8 * count < side else None


def depth_axis(stack: str, along_time: bool = False) -> int:
    """Which of the axes of a stack makes a volume with its planes; or a time-lapse."""
    return max(
        range(len(stack)), key=lambda k: ((stack[k] == "T") == along_time, stack[k] == "Z", k)
    )


def name_axes(ndim: int, channel_axis: int | None) -> str:
    """Letters for the axes of a bare array: the last two that are not bands make the plane."""
    if channel_axis is not None and not -ndim <= channel_axis < ndim:
        raise ValueError(f"channel_axis is {channel_axis}, but the image has only {ndim} axes.")
    count = ndim - (channel_axis is not None)
    if count < 2:
        raise ValueError("The image needs rows and columns, and has fewer than two such axes.")
    letters = list(("Q" * count + "TZYX")[-count:])
    if channel_axis is not None:
        letters.insert(channel_axis % ndim, "C")
    return "".join(letters)
