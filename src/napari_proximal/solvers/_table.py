"""Every solver, and how it reads a problem."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from napari_proximal._core import unknown_choice
from napari_proximal.solvers import _splitting as read
from napari_proximal.solvers._admm import admm, product_douglas_rachford
from napari_proximal.solvers._douglas_rachford import douglas_rachford, two_simple
from napari_proximal.solvers._dual import Dual, accelerated_dual, dual_gradient
from napari_proximal.solvers._forward_backward import (
    backtracking_forward_backward,
    barzilai_borwein,
    forward_backward,
    relaxed_forward_backward,
)
from napari_proximal.solvers._gradient_descent import armijo_descent, steepest_descent
from napari_proximal.solvers._multilevel import multilevel, on_images, smooth_on_images
from napari_proximal.solvers._nesterov import fista, nesterov, projected_nesterov
from napari_proximal.solvers._primal_dual import primal_dual
from napari_proximal.solvers._problem import Problem
from napari_proximal.solvers._richardson_lucy import blurred_counts, richardson_lucy
from napari_proximal.solvers._saddle import Saddle
from napari_proximal.solvers._smoothing import excessive_gap, smoothed_dual, smoothed_primal
from napari_proximal.solvers._stopping import Points
from napari_proximal.solvers._subgradient import polyak, subgradient


class Solver(NamedTuple):
    """`method(*read(problem), start)` yields its points; `read` may raise `UnsuitedError`."""

    read: Callable[[Problem], tuple[Any, ...]]
    method: Callable[..., Points]

    @property
    def options(self) -> list[str]:
        """The steps that a caller may set: the method's keyword-only arguments."""
        parameters = inspect.signature(self.method).parameters.values()
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "inertia"]


def _whole(problem: Problem) -> tuple[Problem]:
    return (problem,)


def _saddle(problem: Problem) -> tuple[Saddle]:
    return (Saddle(problem),)


def _dual(problem: Problem) -> tuple[Dual]:
    return (Dual(problem),)


def _smooth_and_nothing(problem: Problem) -> tuple[read.Smooth, read.Simple]:
    return *read.smooth_only(problem), read.Simple(())


SOLVERS = {
    "admm": Solver(_whole, admm),
    "primal-dual": Solver(_saddle, primal_dual),
    "accelerated-dual": Solver(_dual, accelerated_dual),
    "dual-gradient": Solver(_dual, dual_gradient),
    "fista": Solver(read.smooth_and_simple, fista),
    "nesterov": Solver(read.smooth_and_simple, nesterov),
    "nesterov-projected": Solver(read.smooth_and_set, projected_nesterov),
    "forward-backward": Solver(read.smooth_and_simple, forward_backward),
    "forward-backward-relaxed": Solver(read.smooth_and_simple, relaxed_forward_backward),
    "forward-backward-backtracking": Solver(read.smooth_and_simple, backtracking_forward_backward),
    "forward-backward-bb": Solver(read.smooth_and_simple, barzilai_borwein),
    "multilevel": Solver(on_images, multilevel),
    "multilevel-inertial": Solver(on_images, partial(multilevel, inertia=True)),
    "multilevel-gradient": Solver(smooth_on_images, partial(multilevel, corrections=3)),
    "douglas-rachford": Solver(two_simple, douglas_rachford),
    "douglas-rachford-product": Solver(_whole, product_douglas_rachford),
    "richardson-lucy": Solver(blurred_counts, richardson_lucy),
    "smoothed-primal": Solver(_saddle, smoothed_primal),
    "smoothed-dual": Solver(_saddle, smoothed_dual),
    "excessive-gap": Solver(_saddle, excessive_gap),
    "gradient": Solver(_smooth_and_nothing, forward_backward),
    "gradient-steepest": Solver(read.smooth_only, steepest_descent),
    "gradient-armijo": Solver(read.smooth_only, armijo_descent),
    "gradient-bb": Solver(_smooth_and_nothing, barzilai_borwein),
    "projected-gradient": Solver(read.smooth_and_set, forward_backward),
    "subgradient": Solver(read.slopes_and_set, subgradient),
    "subgradient-polyak": Solver(read.slopes_and_set, polyak),
}


def solver_names() -> tuple[str, ...]:
    """The name of every solver, without "auto"."""
    return tuple(SOLVERS)


def _why_unsuited(problem: Problem, name: str) -> str | None:
    try:
        SOLVERS[name].read(problem)
    except read.UnsuitedError as error:
        return str(error)
    return None


def accepts(problem: Problem, name: str) -> bool:
    return _why_unsuited(problem, name) is None


def applicable_solvers(problem: Problem) -> tuple[str, ...]:
    """The names of the solvers that can take `problem`."""
    return tuple(name for name in SOLVERS if accepts(problem, name))


def refusal(problem: Problem, name: str) -> str | None:
    """Why the solver cannot take `problem` and which can; None if it can."""
    if name not in SOLVERS:
        return unknown_choice("solver", name, ("auto", *SOLVERS))
    if objection := _why_unsuited(problem, name):
        others = ", ".join(applicable_solvers(problem))
        return f'The solver "{name}" {objection}. Choose "auto", or one of: {others}.'
    return None
