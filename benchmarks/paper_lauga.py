"""Lauga et al. (2022), figure 2: forward-backward with and without coarse levels."""

from collections.abc import Iterator

import numpy as np

from benchmarks._curves import Curve, draw, points_of, record
from benchmarks._harness import table
from benchmarks._lauga import SETTING, deblurring
from napari_proximal.solvers import solve

ITERATIONS = {
    "forward-backward": 150,
    "multilevel": 130,
    "multilevel, m = 10": 20,
    "forward-backward-relaxed": 12,
    "fista": 70,
    "multilevel-inertial": 60,
    "admm": 15,
}


def seconds_to(curve: Curve, level: float) -> float:
    index = curve.first_below(level)
    return np.inf if index is None else curve.time[index]


def lead(plain: Curve, multilevel: Curve, iteration: int) -> str:
    """How many times sooner the multilevel run has the objective of a plain iteration."""
    index = np.searchsorted(plain.iteration, iteration)
    ratio = plain.time[index] / seconds_to(multilevel, plain.objective[index])
    return f"{ratio:.2f}×" if ratio else "behind"


def run() -> str:
    case = deblurring()
    problem, start = case.problem, case.observed
    optimum = solve(problem, start, solver="admm", tol=0, max_iter=50).history.objective[-1]
    next(points_of("multilevel-inertial", problem, start))  # Compile.

    def iterates(name: str) -> Iterator:
        solver, _, as_published = name.partition(",")
        return points_of(solver, problem, start, **({"steps": (10, 10)} if as_published else {}))

    curves = {
        name: record(iterates(name), problem.objective, count) for name, count in ITERATIONS.items()
    }
    warm = next(points_of("multilevel-inertial", problem, start))
    cold, warmed = (solve(problem, x, solver="admm").history for x in (start, warm))

    plain, multilevel = curves["forward-backward"], curves["multilevel"]
    level, budget = plain.objective[14], plain.time[14]
    rows = []
    for name, curve in curves.items():
        index, target = curve.first_below(level), " (target ≤ 0.5)" * (name == "multilevel")
        time = curve.time[index]
        rows.append([name, curve.iteration[index], f"{time:.2f}", f"{time / budget:.2f}{target}"])
    marks = (10, 15, 20, 30, 50, 70, 100, 150)
    leads = [
        ["Multilevel over forward-backward", *(lead(plain, multilevel, k) for k in marks)],
        ["Inertial multilevel over FISTA"]
        + [
            lead(curves["fista"], curves["multilevel-inertial"], k) if k <= 70 else ""
            for k in marks
        ],
    ]
    worth = plain.iteration[plain.first_below(multilevel.objective[0])]
    return f"""## Lauga et al.: multilevel forward-backward

The paper's problem at 2048²: {SETTING}.
As in the paper there are three levels, Haar restriction,
γ = 5 and p = 1. Fine steps are 1/L, and coarse ones 1.5/(L + 1/γ). The paper takes m = 10 steps on
each coarse level; `multilevel` takes 3 on the middle one and 12 on the coarsest, which costs less.

{draw("lauga", curves, optimum, 1e-3)}

The time to reach the objective of forward-backward's 15th iteration:

{table(["Solver", "Iterations", "Seconds", "Share of forward-backward's time"], rows)}

Where the lead ends: how many times sooner the multilevel run has the objective that the plain one
has at a given iteration.

{table(["Plain iteration", *marks], leads)}

| | Published | Here |
| --- | --- | --- |
| Objective against time | Multilevel is ahead of forward-backward | See the plot and the leads |
| The first iterations | Visibly sharper after 2 | The first is worth {worth} plain ones |
| Uses of the coarse levels | One, at the start, as a warm start | The same |

The paper gives its curves only as a figure, so there are no numbers to set beside ours. It uses
other photographs, does not name its wavelet or its step sizes, and also tries backtracking on the
coarse levels, which we do not. Its equation 9 and its bound on the coarse step are misprinted; we
use the gradient map and 2/(L + 1/γ). It does not compare with FISTA or ADMM.

As a warm start for ADMM, which `solver="auto"` picks here, the coarse levels cost
{curves["multilevel-inertial"].time[0]:.2f} s. ADMM then stops after {warmed.iteration[-1]}
iterations ({warmed.time[-1]:.2f} s), against {cold.iteration[-1]} ({cold.time[-1]:.2f} s)
without them."""
