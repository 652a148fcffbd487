"""Refusing a result that cannot fit, before anything is allocated for it."""

import math

import psutil

from napari_proximal._core import Shape, size_text

# What a run holds at its peak: copies of the image, and of its frame coefficients.
_IMAGES, _COEFFICIENTS = 26, 4


def check_memory(shape: Shape, itemsize: int, prior: str, advice: str) -> None:
    """Raise unless an image of `shape` (channels, rows, columns) can be solved for."""
    copies = float(_IMAGES)
    if prior not in ("auto", "tv"):
        from napari_proximal.operators import make_frame

        copies += _COEFFICIENTS * make_frame(prior, (1, 128, 128)).output_shape[0] / 128**2
    needed, free = copies * itemsize * math.prod(shape), psutil.virtual_memory().available
    if needed > free:
        raise ValueError(
            f"A result of {size_text(shape[1:])} pixels needs about {needed / 2**30:,.1f} GiB of "
            f"memory, and {free / 2**30:.1f} GiB are free. {advice}"
        )
