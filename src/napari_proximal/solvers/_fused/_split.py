"""The part of ADMM that acts on a vector field.

ADMM is kept in its Douglas-Rachford form. For a split z = ∇u with penalty h, the state is
t = z + d, where d is the multiplier times the step, and the linear step needs only y = z − d. Then

    t += ρ·(∇u − z),    z = prox_h(t).
"""

from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

from napari_proximal._core import Array
from napari_proximal.operators import combine
from napari_proximal.solvers._fused._differences import Differences

RELAXATION = 1.8


class Reflection(NamedTuple):
    """y = keep·t + add·(t projected on the ball of `radius`).

    On differences that are not active, y = inactive·t: −1 holds them at zero, 1 leaves them free.
    `add` and `radius` are numbers, or have a value for each pixel.
    """

    keep: float
    add: float | Array
    radius: float | Array
    inactive: float = -1

    @classmethod
    def of_variation(cls, threshold: float) -> "Reflection":
        return cls(1, -2, threshold, inactive=1)

    @classmethod
    def of_norm(cls, threshold: float | Array) -> "Reflection":
        return cls(1, -2, threshold)

    @classmethod
    def of_ball(cls, radius: float | Array) -> "Reflection":
        return cls(-1, 2, radius)

    @classmethod
    def of_square(cls, curvature: float | Array) -> "Reflection":
        return cls(-1, 2 / (1 + curvature), 1e18)


class SplitField:
    """The state of one split, whose step may change from one iteration to the next.

    `reflection` gives 2·prox_h − Id for a step. With `of_itself`, z follows y + ∇u instead of ∇u.
    """

    def __init__(
        self,
        differences: Differences,
        reflection: Callable[[float], Reflection],
        step: float,
        start: Array | None = None,
        *,
        of_itself: bool = False,
    ) -> None:
        self._differences, self._reflection, self._of_itself = differences, reflection, of_itself
        self._t, self.y = differences.field(), differences.field()
        # The state keeps t = z + d from the last step, and y = z − growth·d for the next.
        self._step, self._growth = step, 1.0
        if start is not None:
            differences.update(self._t, self.y, start, (0, 0, 1), reflection(step))

    def z(self) -> Array:
        q = self._growth
        return combine((q / (1 + q), self._t), (1 / (1 + q), self.y))

    def advance(self, u: Array, next_step: float) -> None:
        """End an iteration, and prepare `y` for one with `next_step`."""
        q, rho = self._growth, RELAXATION
        mix = q * (2 - rho) / (1 + q), (1 - rho - q) / (1 + q) + rho * self._of_itself, rho
        keep, add, radius, inactive = self._reflection(self._step)
        q = next_step / self._step
        half = (1 + q) / 2
        scaled = half * (keep + 1) - q, half * add, radius, half * (inactive + 1) - q
        self._differences.update(self._t, self.y, u, mix, scaled)
        self._step, self._growth = next_step, q


def sweep() -> Iterator[float]:
    """The factor on the usual step, for each iteration.

    A long step settles wide flat regions, and a short one fine detail. One sweep from long to short
    settles each scale in turn. The step then eases back and stays constant, as the proof of
    convergence asks.
    """
    down = (max(10 * 0.76**k, 0.12) for k in range(19))
    return chain(down, (0.12 * 5 ** (k / 13) for k in range(13)), repeat(0.6))
