"""What a run tells of itself: what it checked on the image, and the light in and out."""

import math
from collections.abc import Mapping

import numpy as np

from napari_proximal._core import Array, Mask, note


def note_check(method: str, errors: Mapping[str, float]) -> str:
    """Note what a check found, and return the candidate of least error; the first, in a tie.

    `method` ends the words "Checked by", and each candidate is named by a phrase for users.
    One whose error is ∞ could not be tried.
    """
    best = min(errors, key=lambda name: errors[name])
    least = errors[best]
    others = [
        f"{name} (error {error / least - 1:+.0%})" if least > 0 and error < 10 * least else name
        for name, error in errors.items()
        if name != best and error < math.inf
    ]
    if others:
        note(f"Checked by {method}: chose {best} over {' and '.join(others)}.")
    return best


def light_of(image: Array, known: Mask | None = None) -> float:
    """The mean of the known samples."""
    return float(np.mean(image, dtype=np.float64, where=True if known is None else known))


def note_light(before: float, after: float) -> None:
    """Note the mean of the input and of the result."""
    change = f" ({round(after / before - 1, 3) + 0:+.1%})" if before > 0 else ""
    note(f"Light: a mean of {before:.4g} in, {after:.4g} out{change}.")
