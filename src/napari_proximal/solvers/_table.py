"""Every solver: what it accepts and how it starts."""

from typing import Literal, TypeAlias

import numpy as np

from napari_proximal.operators._vectors import combine, distance, dot, length
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._splitting import (
    Dual,
    UnsuitedError,
    largest_simple,
    pull_back,
    smooth_and_simple,
)

SolverName: TypeAlias = Literal["auto", "fista", "accelerated-dual", "primal-dual", "admm"]


def fista(problem, x):
    smooth, simple = smooth_and_simple(problem)
    step, y, t = 1 / smooth.lipschitz, x, 1.0
    while True:
        old, x = x, simple.prox(combine((1, y), (-step, smooth.gradient(y))), step)
        t, m = (1 + (1 + 4 * t * t) ** 0.5) / 2, t - 1
        y = combine((1 + m / t, x), (-m / t, old))
        yield x


def accelerated_dual(problem, x):
    dual = Dual(problem)
    step, t = 1 / dual.lipschitz, 1.0
    ys = zs = dual.zero(x)
    while True:
        x = dual.primal(zs, x)
        old, ys = (
            ys,
            [
                term.function.conjugate_prox(combine((1, z), (step, term.forward(x))), step)
                for term, z in zip(dual.terms, zs)
            ],
        )
        t, m = (1 + (1 + 4 * t * t) ** 0.5) / 2, t - 1
        zs = [combine((1 + m / t, y), (-m / t, o)) for y, o in zip(ys, old)]
        yield x


def primal_dual(problem, x):
    simple, terms = largest_simple(problem.terms)
    ys = [np.zeros_like(term.forward(x)) for term in terms]
    d = (np.random.default_rng(0).standard_normal(x.shape) * 0.1 * (x.std() or 1)).astype(x.dtype)
    force = (
        abs(problem.objective(x + d) + problem.objective(x - d) - 2 * problem.objective(x))
        / 2
        / dot(d, d)
        or 1.0
    )
    pulls, epoch = [force / 2] * len(terms), 5
    while True:
        tau = 1 / (sum(pulls) or 1)
        x0, y0 = x, ys
        for _ in range(epoch):
            old, x = (
                x,
                simple.prox(combine((1, x), (-tau, pull_back(terms, ys))) if terms else x, tau),
            )
            ahead = combine((2, x), (-1, old))
            ys = [
                t.function.conjugate_prox(
                    combine((1, y), (p / t.norm**2, t.forward(ahead))), p / t.norm**2
                )
                for t, y, p in zip(terms, ys, pulls)
            ]
            yield x
        if moved := distance(x, x0):
            pulls = [
                (p * min(max(t.norm * distance(y, o) / moved, p / 16), p * 100)) ** 0.5
                for p, t, y, o in zip(pulls, terms, ys, y0)
            ]
        epoch += epoch // 3


SOLVERS = {
    "fista": fista,
    "accelerated-dual": accelerated_dual,
    "primal-dual": primal_dual,
    "admm": primal_dual,
}


def solver_names() -> tuple[str, ...]:
    return tuple(SOLVERS)


def refusal(problem: Problem, name: str) -> str | None:
    if name not in SOLVERS:
        return f"There is no solver {name!r}. Choose from {', '.join(SOLVERS)}."
    try:
        {"fista": smooth_and_simple, "accelerated-dual": Dual}.get(name, id)(problem)
    except UnsuitedError as error:
        return f"The solver {name} {error}."
    return None


def applicable_solvers(problem: Problem) -> tuple[str, ...]:
    return tuple(name for name in SOLVERS if not refusal(problem, name))
