"""Lauga et al. (2022), figure 2: forward-backward with and without coarse levels."""

from collections.abc import Iterator
from itertools import islice
from textwrap import fill

import numpy as np

from benchmarks._curves import Curve, draw, points_of, record
from benchmarks._harness import DETAILS, seconds, table
from benchmarks._lauga import SETTING, deblurring
from napari_proximal.solvers import solve

ITERATIONS = {
    "forward-backward": 120,
    "multilevel": 110,
    "multilevel, m = 10": 12,
    "forward-backward-relaxed": 12,
    "fista": 50,
    "multilevel-inertial": 50,
    "admm": 15,
}
MARKS = (10, 15, 20, 30, 50, 80, 120)


def leads(plain: Curve, multilevel: Curve, first_cost: float) -> list[str]:
    """How many times less work the multilevel run needs for the objective of each plain iteration.

    Its first iteration costs `first_cost` plain ones, and each later one is a plain one.
    """
    cells = []
    for mark in MARKS:
        level = np.interp(mark, plain.iteration, plain.objective)
        needed = np.interp(-level, -multilevel.objective, multilevel.iteration, right=np.nan)
        is_known = mark <= plain.iteration[-1] and not np.isnan(needed)
        cells.append(f"{mark / (first_cost + needed - 1):.2f}×" if is_known else "")
    return cells


def run() -> str:
    case = deblurring()
    problem, start = case.problem, case.observed

    def iterates(name: str) -> Iterator:
        solver, _, as_published = name.partition(",")
        return points_of(solver, problem, start, **({"coarse_steps": 10} if as_published else {}))

    optimum = solve(problem, start, solver="admm", tol=0, max_iter=45).history.objective[-1]
    head_start = next(iterates("multilevel-inertial"))
    cold, warm = (
        solve(problem, x, solver="admm").history.iteration[-1] for x in (start, head_start)
    )
    curves = {name: record(iterates(name), problem.objective, n) for name, n in ITERATIONS.items()}

    plain = curves["forward-backward"]
    counts = {n: c.iteration[c.first_below(plain.objective[14])] for n, c in curves.items()}
    times = dict.fromkeys(counts, np.inf)
    for name, count in 3 * [*counts.items()]:
        points = islice(iterates(name), count - 1, None)
        times[name] = min(times[name], seconds(points.__next__))
    shares = {name: time / times["forward-backward"] for name, time in times.items()}
    rows = [
        [name, count, f"{times[name]:.2f}", f"{shares[name]:.2f}"] for name, count in counts.items()
    ]
    ends = []
    for name, rival in (("multilevel", "forward-backward"), ("multilevel-inertial", "fista")):
        first_cost = times[name] / times[rival] * counts[rival] - (counts[name] - 1)
        ends.append([f"{name} over {rival}", *leads(curves[rival], curves[name], first_cost)])
    worth = plain.iteration[plain.first_below(curves["multilevel, m = 10"].objective[0])]
    setting = fill(f"The paper's problem at 2048²: {SETTING}.", 100)
    return f"""## Lauga et al.: multilevel forward-backward

{setting}
As in the paper there are three levels, Haar restriction, γ = 5 and p = 1. Fine steps are 1/L, and
coarse ones 1.5/(L + 1/γ). The paper takes m = 10 steps on each coarse level (`coarse_steps=10`);
our default takes 3 on the middle one and 12 on the coarsest.

{draw("lauga", curves, optimum, 1e-3)}

The time to the objective of forward-backward's 15th iteration, set-up included, best of three:

{table(["Solver", "Iterations", "Seconds", "Share of forward-backward's time"], rows)}

With m = 10, the first iteration is worth {worth} plain ones. The gain is a fixed number of
iterations, so it fades. The paper gives only curves, on other photographs. It does not name its
wavelet or fine step, or compare with FISTA or ADMM.

{DETAILS}

Where the lead ends: how many times sooner the multilevel run has the objective that the plain one
has at a given iteration. Its first iteration counts at its measured cost, and the rest as plain
ones. The gain is a fixed number of iterations, so it fades towards 1.

{table(["Plain iteration", *MARKS], ends)}

`solver="auto"` picks ADMM here. It stops after {cold} iterations from the blurred image, and after
{warm} from the first multilevel iterate, so it takes no such warm start."""
