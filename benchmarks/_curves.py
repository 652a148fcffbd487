"""Convergence curves: recording them, and drawing them for the docs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from matplotlib.figure import Figure

from benchmarks._harness import IMAGES
from napari_proximal.solvers import Problem
from napari_proximal.solvers._table import SOLVERS


@dataclass(frozen=True)
class Curve:
    """The time leaves out the evaluations of the objective."""

    iteration: np.ndarray
    time: np.ndarray
    objective: np.ndarray

    def first_below(self, level: float) -> int | None:
        """The index of the first record at or under `level`."""
        return next(iter(np.flatnonzero(self.objective <= level)), None)


def points_of(solver: str, problem: Problem, start: np.ndarray, **options: object) -> Iterator:
    """The iterates of a solver's general form, even where it has a compiled one."""
    read, method = SOLVERS[solver]
    yield from method(*read(problem), start, **options)


def record(points: Iterator, objective: Callable[[np.ndarray], float], iterations: int) -> Curve:
    """Measure each of the first 25 iterations, then every 4% more."""
    rows, spent, due = [], 0.0, 1
    for iteration in range(1, iterations + 1):
        began = perf_counter()
        point = next(points)
        spent += perf_counter() - began
        if iteration in (due, iterations):
            rows.append((iteration, spent, objective(getattr(point, "x", point))))
            due = max(iteration + 1, math.floor(1.04 * iteration))
    return Curve(*map(np.array, zip(*rows, strict=True)))


def draw(name: str, curves: dict[str, Curve], optimum: float, least: float) -> str:
    """Save the relative error against iterations and time, and return its Markdown."""
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    for label, curve in curves.items():
        error = np.maximum(curve.objective / optimum - 1, least / 10)
        by_iteration.loglog(curve.iteration, error, label=label)
        by_time.loglog(curve.time, error)
    by_iteration.set(xlabel="Iterations", ylabel="Relative error of the objective")
    by_iteration.set_ylim(bottom=least)
    by_time.set(xlabel="Seconds")
    for axes in (by_iteration, by_time):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=90)
    return f"![The error of each solver, against iterations and time](images/{name}.png)"
