"""Weiss (2008), chapter 7: five solvers on the Rudin-Osher-Fatemi problem."""

import numpy as np
from skimage import data

from benchmarks._curves import draw, points_of, record
from benchmarks._harness import table
from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term, solve

WEIGHT, HUBER, ITERATIONS = 0.15, 1e-3, 2000
LEVELS = (1e-2, 1e-3, 1e-4)


def run() -> str:
    image = data.camera()[None, ::2, ::2] / 255
    noisy = image + np.random.default_rng(0).normal(0, 0.15, image.shape)
    misfit, norm = Term(fn.SquaredDistance(noisy)), fn.GroupNorm(WEIGHT)
    gradient = op.Gradient(noisy.shape)
    problem = Problem(misfit, Term(norm, gradient))
    smoothed = Problem(misfit, Term(fn.Envelope(norm, HUBER / WEIGHT), gradient))
    best = solve(problem, noisy, tol=1e-9, max_iter=30_000)
    optimum = best.history.objective[-1]
    runs = {
        "Accelerated dual": ("1", "1/k²", points_of("accelerated-dual", problem, noisy)),
        "Dual gradient": ("2", "1/k", points_of("dual-gradient", problem, noisy)),
        "Nesterov, smoothed": (
            "2",
            "1/k",
            points_of("nesterov-projected", smoothed, noisy, restart=False),
        ),
        "Gradient, smoothed": ("3", "1/√k", points_of("gradient", smoothed, noisy)),
        "Subgradient, Polyak": (
            "3",
            "1/√k",
            points_of("subgradient-polyak", problem, noisy, optimum=optimum),
        ),
    }
    curves = {name: record(run[2], problem.objective, ITERATIONS) for name, run in runs.items()}
    rows = []
    for name, curve in curves.items():
        reached = [curve.first_below(optimum * (1 + level)) for level in LEVELS]
        counts = ["never" if index is None else curve.iteration[index] for index in reached]
        rows.append([name, *runs[name][:2], *counts, f"{curve.objective[-1] / optimum - 1:.0e}"])
    header = ["Solver", "Published rank", "Rate", *(f"To {level:.0e}" for level in LEVELS)]
    points = zip(range(1, 30_000), points_of("accelerated-dual", problem, noisy), strict=False)
    grey_level = next(k for k, point in points if np.abs(point.x - best.x).max() <= 1 / 255)
    return f"""## Weiss: the ranking of solvers

Total-variation denoising of a 256² photograph in [0, 1] with noise 0.15, in float64. The smoothed
methods use Huber's function with μ = 1e-3, and Polyak's step is given the true optimum, both as in
the thesis. The table counts the iterations to a relative error of the exact objective, within
{ITERATIONS}.

{draw("weiss-solvers", curves, optimum, 1e-7)}

{table([*header, "Last error"], rows)}

Accelerated dual has every pixel within 1/255 after {grey_level} iterations (published: about 900).

The ranking holds, except that the subgradient method, of which we count the best point so far,
does far better. The thesis uses another photograph, and does not give the weight
(ours is {WEIGHT}), on which the counts depend strongly. These are the general solvers:
accelerated dual in FISTA's form, and dual gradient with the step 1.9/L."""
