"""Functions that are infinite somewhere.

Splitting methods meet a constraint only in the limit. So that their progress can be told, such a
function also gives its value at a nearby allowed point, and how far away that point is.
"""

import math
from abc import abstractmethod

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions._base import Function
from napari_proximal.operators import distance, length


class Constrained(Function):
    """A function that knows its own domain."""

    @abstractmethod
    def relaxed(self, x: Array) -> tuple[float, float]:
        """The value with the constraints left out, and their relative violation."""

    def __call__(self, x: Array) -> float:
        value, violation = self.relaxed(x)
        return math.inf if violation > 64 * np.finfo(x.dtype).eps else value


def relative_distance(x: Array, allowed: Array) -> float:
    """‖x − allowed‖ over the larger of their norms."""
    away = distance(x, allowed)
    return away and away / max(length(x), length(allowed))


def relaxed_value(function: Function, x: Array) -> tuple[float, float]:
    """`Constrained.relaxed` for any function."""
    if isinstance(function, Constrained):
        return function.relaxed(x)
    value = function(x)
    if value != math.inf:
        return value, 0.0
    # As its step falls to zero, a prox becomes the projection on the domain.
    step = 1e-12 * (length(x) ** 2 / x.size or 1.0)
    for _ in range(4):
        allowed = function.prox(x, step)
        if (value := function(allowed)) != math.inf:
            break
        step *= 1e3
    return value, relative_distance(x, allowed)
