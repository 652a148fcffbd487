"""Priors that are a term of a convex problem."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from napari_proximal._core import Array, Callback, History
from napari_proximal.functions import Ball, Box
from napari_proximal.operators import Adjoint
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration._weight import tv_weight
from napari_proximal.restoration.noise import Survey, noise_of
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.solvers import Problem, Term, solve

_TOL = 1e-3


@dataclass(frozen=True)
class Formulation:
    """A problem in working units, and how its unknown relates to the image.

    `scale` turns its objective into the user's units.
    """

    problem: Problem
    scale: float
    to_unknown: Callable[[Array], Array] = lambda image: image
    to_image: Callable[[Array], Array] = lambda unknown: unknown


class ConvexPrior(Prior):
    """Minimises the noise's data term + weight·penalty(Bu), within the bounds."""

    @abstractmethod
    def term(self, data: Observation, weight: float) -> Term:
        """weight·penalty(Bu), for normalised data."""

    @abstractmethod
    def factor(self, data: Observation) -> float:
        """Its best weight, relative to that of TV on one plane of one channel."""

    def least_squares_weight(self, data: Observation) -> float:
        """Its best weight under Gaussian noise."""
        # Coarse grain in brightness cannot be smoothed away without the detail; in colour it can.
        is_grey = data.operator is None and (len(data.guess) == 1 or self.model.together is False)
        level = self.model.sigma or 0.0 if is_grey else noise_of(self.model).white_level
        return tv_weight(level, data) * self.factor(data)

    def weight(self, survey: Survey) -> float:
        data, noise = survey.data, noise_of(self.model)
        return noise.weight(survey, self.factor(data), lambda: self.least_squares_weight(data))

    def box(self, data: Observation) -> Box | None:
        """The bounds, for normalised data."""
        low, high = data.working_bounds(self.model.lower, self.model.upper)
        return None if low is None and high is None else Box(low, high)

    def formulate(self, data: Observation) -> Formulation:
        """The problem for a complete model and normalised data."""
        model, noise = self.model, noise_of(self.model)
        if model.constrained and noise.norm:
            scale, weight, radius = data.unit, 1.0, (model.radius or 0.0) / data.unit
            fidelity = Term(Ball(data.values, radius, noise.norm, data.weights), data.operator)
        else:
            scale = data.unit**noise.degree
            weight = (model.weight or 0.0) * data.unit / scale
            fidelity = Term(noise.data_term(data), data.operator)
        box = self.box(data)
        bounds = [] if box is None else [Term(box)]
        penalty = self.term(data, weight)
        if model.form == "analysis":
            return Formulation(Problem(fidelity, penalty, *bounds), scale)
        frame: Any = penalty.operator
        on_coefficients, *limits = Problem(fidelity, *bounds).through(Adjoint(frame.dual)).terms

        def to_image(coefficients: Array) -> Array:
            image = frame.dual.adjoint(coefficients)
            return image if box is None else box.prox(image, 1.0)

        problem = Problem(on_coefficients, Term(penalty.function), *limits)
        return Formulation(problem, scale, frame, to_image)

    def run(
        self,
        data: Observation,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        model, form = self.model, self.formulate(data)
        solution = solve(
            form.problem,
            form.to_unknown(start),
            solver=model.solver,
            tol=_TOL if model.tol is None else model.tol,
            max_iter=model.max_iter,
            on_step=on_step,
            preview=lambda x: preview(form.to_image(x)),
            scale=form.scale,
            contrast=model.contrast / data.unit if model.contrast else None,
        )
        return form.to_image(solution.x), solution.history
