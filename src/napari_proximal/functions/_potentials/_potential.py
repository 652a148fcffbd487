"""What all potentials share: a convex φ on the real line, summed over an array."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, in_parallel, ufunc_of
from napari_proximal.functions._base import Function


class Potential(Function):
    """Σ φ(x): up to a constant, minus the logarithm of a log-concave density.

    Each parameter is a number, or an array that broadcasts to x.

    Attributes
    ----------
    mode : Where φ is least.
    support : The ends of the interval on which φ is finite.
    """

    separable = True
    mode: Any = 0.0
    support: tuple[Any, Any] = (-math.inf, math.inf)

    @classmethod
    @abstractmethod
    def shapes(cls) -> list[Self]:
        """The members of the family that a fit tries, at a scale near 1. The default is first."""

    @abstractmethod
    def values(self, x: Array) -> Array:
        """φ at each entry of the float64 array x. Outside the support, anything will do."""

    def __call__(self, x: Array) -> float:
        low, high = self.support
        if np.any(x < low) or np.any(x > high):
            return math.inf
        with np.errstate(divide="ignore"):
            return float(np.sum(self.values(np.asarray(x, np.float64))))

    def keep_inside(self, x: Array) -> Array:
        """Move, in place, what rounding has left on or past a barrier."""
        low, high = (np.asarray(end, x.dtype) for end in self.support)
        least = np.finfo(x.dtype).tiny
        low, high = np.nextafter(low, high) + least, np.nextafter(high, low) - least
        return np.clip(x, low, high, out=x)


def parameter(name: str, value: ArrayLike, above: float = 0, or_equal: bool = False) -> Array:
    """`value` as a float64 array, checked to be finite and past a lower bound."""
    array = np.asarray(value, np.float64)
    if not np.all(np.isfinite(array) & (array >= above if or_equal else array > above)):
        bound = f"at least {above:g}" if or_equal else f"greater than {above:g}"
        limit = f", {bound}" if math.isfinite(above) else ""
        raise ValueError(f"{name} must be a finite number{limit}.")
    return array


def elementwise(formula: Callable[..., float]) -> Callable[..., Array]:
    """Compile `formula(x, *parameters)` on numbers into a function of arrays, run on all cores.

    The arithmetic is in float64, in the order written; the result has the dtype of x.
    """

    ufunc = cache(lambda: ufunc_of(formula))

    def band(start: int, stop: int, compiled: Any, out: Array, *arrays: Array) -> None:
        with np.errstate(all="ignore"):  # Raised by the branches that are computed but not taken.
            compiled(*(array[start:stop] for array in arrays), out=out[start:stop])

    def apply(x: Array, *parameters: ArrayLike) -> Array:
        out = np.empty(x.shape, np.result_type(x, np.float32))
        arrays = [np.broadcast_to(array, x.shape).reshape(-1) for array in (x, *parameters)]
        in_parallel(band, x.size, ufunc(), out.reshape(-1), *arrays, work=2 * x.size)
        return out

    return apply
