"""φ(x) = −κ_low·ln(x − low) − κ_high·ln(high − x), for low < x < high."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array
from napari_proximal.functions._potentials._potential import Potential, elementwise, parameter
from napari_proximal.functions._potentials._roots import quadratic_root


class Pearson(Potential):
    """Pearson's type I (a beta density): a barrier at each end of an interval.

    The prox is found by Newton's method.
    """

    def __init__(
        self,
        low: ArrayLike = -1.0,
        high: ArrayLike = 1.0,
        kappa_low: ArrayLike = 1.0,
        kappa_high: ArrayLike = 1.0,
    ) -> None:
        low, high = parameter("low", low, -math.inf), parameter("high", high, -math.inf)
        width = parameter("high − low", high - low)
        self.kappa_low = parameter("kappa_low", kappa_low)
        self.kappa_high = parameter("kappa_high", kappa_high)
        self.support = (low, high)
        self.mode = low + width * self.kappa_low / (self.kappa_low + self.kappa_high)

    @classmethod
    def shapes(cls) -> list[Self]:
        return [cls(-kappa, kappa, kappa**2, kappa**2) for kappa in (32, 16, 8, 4, 2, 1)]

    def values(self, x: Array) -> Array:
        low, high = self.support
        return -self.kappa_low * np.log(x - low) - self.kappa_high * np.log(high - x)

    def prox(self, x: Array, step: float) -> Array:
        y = _prox(x, *self.support, step * self.kappa_low, step * self.kappa_high)
        return self.keep_inside(y)


@elementwise
def _prox(x: float, low: float, high: float, near: float, far: float) -> float:
    width, sign, end = high - low, 1.0, low
    if x > (low + high) / 2 + 2 * (far - near) / width:
        sign, end, near, far = -1.0, high, far, near
    # For the gap to the nearer end: its barrier is kept exact, and the other one linearised.
    gap = width / 2
    for _ in range(200):
        push, stiffness = far / (width - gap), far / (width - gap) ** 2
        b = sign * (x - end) - push + stiffness * gap
        gap, previous = quadratic_root(b / (1 + stiffness), near / (1 + stiffness)), gap
        if not gap < previous * (1 - 1e-9):
            break
    return end + sign * gap
