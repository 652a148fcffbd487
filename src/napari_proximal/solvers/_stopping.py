"""How far a run is from the optimum: a duality gap where there is one, else a careful estimate."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array
from napari_proximal.functions import Function, relaxed_value
from napari_proximal.operators import length, turn
from napari_proximal.solvers._driver import Iterate, Steps, remaining_error
from napari_proximal.solvers._problem import Problem


@dataclass(frozen=True)
class Point:
    """What a solver yields when it knows more of its error than the objective shows.

    Attributes
    ----------
    x : The current point.
    lower : Computes a lower bound on the optimum, which certifies the stop.
    residual_gap : Computes the error that may remain even if the objective has stopped changing.
    """

    x: Array
    lower: Callable[[], float] | None = None
    residual_gap: Callable[[], float] | None = None


Points: TypeAlias = Iterator[Array | Point]


def fenchel_gap(function: Function, argument: Array, v: Array, z: Array, rho: float) -> float:
    """g(argument) + g*(y) − ⟨argument, y⟩, where z is the prox of g/ρ at v, and y = ρ(v − z).

    It is the part of the duality gap owed to one term, and vanishes when y suits its argument.
    """
    rise = relaxed_value(function, argument)[0] - relaxed_value(function, z)[0]
    return abs(rise + rho * turn(argument, z, v))


def watched(problem: Problem, points: Points, tol: float) -> Steps:
    """A solver's points, each with the means for the driver to measure it."""
    gauge = _Gauge(problem, tol)
    for iteration in count(1):
        with np.errstate(all="ignore"):  # Overflow is reported once, as divergence.
            step = next(points)
        point = step if isinstance(step, Point) else Point(step)
        yield Iterate(point.x.view, partial(gauge.measure, iteration, point))


class _Gauge:
    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.iterations: list[int] = []
        self.values: list[float] = []
        self.noise, self.noise_iteration = 0.0, 0

    @np.errstate(all="ignore")
    def measure(self, iteration: int, point: Point) -> tuple[float, float]:
        """The objective (NaN if the run has diverged), and its excess over the optimum."""
        value, violation = self.problem.measure(point.x)
        self.iterations.append(iteration)
        self.values.append(value)
        if not math.isfinite(value + violation) or self._diverges():
            outside = value == math.inf and violation > 0 and np.isfinite(point.x).all()
            return (math.inf if outside else math.nan), math.inf
        gap = self._gap(point, value)
        if not math.isfinite(gap) or (violation > self.tol and value == 0):
            return value, math.inf
        return value, max(gap, violation * abs(value))

    def _gap(self, point: Point, value: float) -> float:
        if point.lower:
            gap = abs(value - point.lower())
        else:
            gap = remaining_error(self.iterations, self.values, 0.4 if point.residual_gap else 1.0)
        allowed = self.tol * abs(value)
        # The residual gap costs about an iteration, so it is looked at only near the end.
        if point.residual_gap and allowed and gap <= 3 * allowed:
            gap = max(gap, point.residual_gap())
        # An objective near its own rounding error cannot reach a relative tolerance.
        if 0 < allowed < gap and max(gap, abs(value) / 32) <= self._rounding(point.x):
            return 0.0
        return gap

    def _since(self, divisor: int) -> int:
        """The index of the last measure made within the first 1/divisor of the run, or −1."""
        return bisect_right(self.iterations, self.iterations[-1] // divisor) - 1

    def _diverges(self) -> bool:
        half, quarter, values = self._since(2), self._since(4), self.values
        return quarter > 0 and values[-1] > 1e4 * values[half] > 1e8 * values[quarter] > 0

    def _rounding(self, x: Array) -> float:
        """What rounding x does to the objective: all that is left when the optimum is zero."""
        stalled = len(self.values) > 3 and self.values[-1] >= self.values[-2]
        if stalled and self.iterations[-1] >= 2 * self.noise_iteration:
            jolt = 32 * float(np.finfo(x.dtype).eps) * length(x) / math.sqrt(x.size)
            jolted = x + jolt * np.random.default_rng(0).standard_normal(x.shape, x.dtype)
            noise = abs(self.problem.objective(jolted) - self.values[-1])
            self.noise = noise if math.isfinite(noise) else 0.0
            self.noise_iteration = self.iterations[-1]
        return self.noise
