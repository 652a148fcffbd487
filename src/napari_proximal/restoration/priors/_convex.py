"""Priors that are a term of a convex problem."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from napari_proximal._core import Array, Callback, History
from napari_proximal.functions import Ball, Box
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration._weight import tv_weight
from napari_proximal.restoration.noise import Needs, Noise, Survey
from napari_proximal.restoration.physics import Observation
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


@dataclass(frozen=True, kw_only=True)
class ConvexPrior(Prior):
    """Minimises the noise's data term + weight·penalty(Bu), within the bounds.

    If `constrained`, it minimises the penalty with the residual's norm at most `radius`.
    """

    potential: str = "laplace"
    constrained: bool = False
    radius: float | None = None

    @abstractmethod
    def term(self, data: Observation, noise: Noise, weight: float) -> Term:
        """weight·penalty(Bu), for normalised data."""

    @abstractmethod
    def factor(self, data: Observation) -> float:
        """Its best weight, relative to that of TV on one plane of one channel."""

    @property
    def is_constrained(self) -> bool:
        return bool(self.constrained)

    @property
    def has_potential(self) -> bool:
        """Whether the penalty is other than a norm, and so has a scale."""
        return self.potential != "laplace"

    @property
    def needs(self) -> Needs:
        strength = self.radius if self.constrained else self.weight
        level = strength is None or self.has_potential or self.is_fitted
        return Needs(level=level, detail=False, has_weight=self.weight is not None, is_convex=True)

    def completed(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        prior = super().completed(survey, noise, solver)
        if self.constrained and self.radius is None:
            return replace(prior, radius=self.smoothing * noise.radius(survey))
        if not (self.constrained or self.weight) and survey.data.is_exact:
            # Any positive weight gives the same ℓ¹ optimum; it sets the knee of other potentials.
            return replace(prior, weight=self.smoothing * survey.data.contrast() / 10 or 1.0)
        return prior

    def least_squares_weight(self, data: Observation, noise: Noise) -> float:
        """Its best weight under Gaussian noise."""
        # Coarse grain in brightness cannot be smoothed away without the detail; in colour it can.
        is_grey = data.operator is None and (len(data.guess) == 1 or noise.grain.together is False)
        level = noise.sigma or 0.0 if is_grey else noise.white_level
        return tv_weight(level, data) * self.factor(data)

    def best_weight(self, survey: Survey, noise: Noise) -> float:
        data = survey.data
        return noise.weight(
            survey, self.factor(data), lambda: self.least_squares_weight(data, noise)
        )

    def box(self, data: Observation) -> Box | None:
        """The bounds, for normalised data."""
        low, high = data.working_bounds(self.lower, self.upper)
        return None if low is None and high is None else Box(low, high)

    def formulate(self, data: Observation, noise: Noise) -> Formulation:
        """The problem, once completed, for normalised data."""
        if self.constrained and noise.norm:
            scale, weight, radius = data.unit, 1.0, (self.radius or 0.0) / data.unit
            fidelity = Term(Ball(data.values, radius, noise.norm, data.weights), data.operator)
        else:
            scale = data.unit**noise.degree
            weight = (self.weight or 0.0) * data.unit / scale
            fidelity = Term(noise.data_term(data), data.operator)
        return self.assemble(fidelity, self.term(data, noise, weight), self.box(data), scale)

    def assemble(self, fidelity: Term, penalty: Term, box: Box | None, scale: float) -> Formulation:
        """The problem of these terms, whose unknown is the image."""
        bounds = [] if box is None else [Term(box)]
        return Formulation(Problem(fidelity, penalty, *bounds), scale)

    def run(
        self,
        data: Observation,
        noise: Noise,
        solver: SolverOptions,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        form = self.formulate(data, noise)
        solution = solve(
            form.problem,
            form.to_unknown(start),
            solver=self.solver or solver.solver,
            tol=_TOL if solver.tol is None else solver.tol,
            max_iter=solver.max_iter,
            on_step=on_step,
            preview=lambda x: preview(form.to_image(x)),
            scale=form.scale,
            contrast=self.contrast / data.unit if self.contrast else None,
        )
        return form.to_image(solution.x), solution.history
