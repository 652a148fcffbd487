"""The five models. Each minimises TV(geometry) while it keeps the texture small in its own norm."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask, NotTileableError, Settings, Tiling
from napari_proximal.functions import (
    AbsoluteDistance,
    DataTerm,
    Function,
    GroupBall,
    GroupNorm,
    SquaredDistance,
    Translated,
)
from napari_proximal.operators import Adjoint, Diagonal, Gradient, compose
from napari_proximal.restoration import collar_of
from napari_proximal.solvers import (
    FieldPenalty,
    Problem,
    Solution,
    Term,
    annealed,
    drive,
    flux_steps,
    solve,
    sweep,
)

_ROUGH_TOL = 2e-2
# Long steps settle the amount of texture well before the objective: within about 1% in this many.
_ROUGH_FACTORS = np.geomspace(10, 1.5, 29).tolist()


@dataclass(frozen=True)
class PixelModel:
    """Minimise misfit(w·(u − f)) + weight·TV(u).

    The weight is in the image's units to the power `degree`. `guess` is a usual weight, as a
    multiple of the texture's RMS to that power.
    """

    misfit: type[DataTerm]
    degree: int
    guess: float

    def problem(
        self, image: Array, missing: Mask | None, weight: float, weights: Array | None = None
    ) -> Problem:
        if weights is None and missing is not None:
            weights = ~missing
        if weights is not None and (collar := collar_of(missing)) is not None:
            weights = np.where(collar, True, weights)
        data = self.misfit(image, weights)
        return Problem(Term(data), Term(GroupNorm(weight), Gradient(image.shape)))

    def solve(
        self,
        image: Array,
        missing: Mask | None,
        weight: float,
        unit: float,
        rough: bool,
        **run: Any,
    ) -> Solution:
        """The geometry; if `rough`, only near enough to tell the amount of texture.

        `run` holds the options of `solve`.
        """
        if rough:
            run["tol"] = max(run["tol"], _ROUGH_TOL)
        start = run.pop("start")
        problem = self.problem(image, missing, weight, run.pop("weights"))
        return solve(
            problem, image if start is None else start, scale=unit ** (1 + self.degree), **run
        )


@dataclass(frozen=True)
class FluxModel:
    """Minimise TV(f − div g) + Σ|w·g|ᵖ / (p·weight). No flux enters a missing pixel.

    For a `power` p of infinity, the sum stands for the bound |w·g| ≤ weight. `step` gives ADMM's
    usual step for it, from the weight and the image's contrast.
    """

    power: float
    step: Callable[[float, float], float]
    degree: int
    guess: float

    def problem(
        self, image: Array, missing: Mask | None, weight: float, weights: Array | None = None
    ) -> Problem:
        finite, free = _flux_weights(weights)
        gradient = Gradient(image.shape)
        cut = None if missing is None else Diagonal(_known_differences(missing))
        differences = compose(cut, gradient)
        variation = Translated(GroupNorm(1.0), -differences(image))
        held = None if free is None else Diagonal(np.broadcast_to(free, gradient.output_shape))
        return Problem(
            Term(self._penalty(weight, finite)),
            Term(variation, compose(differences, Adjoint(differences), held)),
        )

    def solve(
        self,
        image: Array,
        missing: Mask | None,
        weight: float,
        unit: float,
        rough: bool,
        **run: Any,
    ) -> Solution:
        """The geometry; if `rough`, only near enough to tell the amount of texture.

        `run` holds the options of `solve`.
        """
        del run["start"]  # The unknown is the flux, which a geometry does not determine.
        contrast, weights = run.pop("contrast"), run.pop("weights")
        finite, free = _flux_weights(weights)
        active = passing = None if missing is None else _known_differences(missing)
        if free is not None:
            passing = np.stack([free[None]] * free.ndim) if active is None else active & free
        if run["solver"] in ("auto", "admm"):
            del run["solver"]
            if rough:
                run["max_iter"] = min(run["max_iter"], len(_ROUGH_FACTORS) - 1)
            penalty = FieldPenalty(self.power, weight, finite, passing)
            usual = 0.15 * contrast, self.step(weight, contrast)
            solver = partial(flux_steps, image, active, penalty, usual)
            if rough:
                steps = solver(iter(_ROUGH_FACTORS))
            elif self.power == math.inf:  # The others are tiled, and tiles must keep in step.
                steps = annealed(solver, run["tol"], run["max_iter"])
            else:
                steps = solver(sweep())
            return replace(drive(steps, lambda _: math.nan, scale=unit, **run), solver="admm")
        gradient, show = Gradient(image.shape), run.pop("preview")

        def geometry(flux: Array) -> Array:
            return image + gradient.adjoint(flux if passing is None else flux * passing)

        problem = self.problem(image, missing, weight, weights)
        start = np.zeros(gradient.output_shape, image.dtype)
        solution = solve(problem, start, preview=lambda g: show(geometry(g)), scale=unit, **run)
        return replace(solution, x=geometry(solution.x))

    def _penalty(self, weight: float, w: Any) -> Function:
        if self.power == 1:
            return GroupNorm(w / weight)
        return SquaredDistance(0.0, w * weight**-0.5) if self.power == 2 else GroupBall(weight / w)


def _known_differences(missing: Mask) -> Mask:
    """Where both ends of a forward difference are known."""
    return np.array([~(missing | np.roll(missing, -1, axis)) for axis in range(1, missing.ndim)])


def _flux_weights(weights: Array | None) -> tuple[Any, Mask | None]:
    """The finite weight of each flux vector, and where flux may pass if not everywhere.

    A vector moves light between a pixel and the next ones, and takes the largest of their weights.
    """
    if weights is None:
        return 1.0, None
    own = weights.max(0)
    largest = own.copy()
    for axis in range(own.ndim):
        ahead, here = np.moveaxis(own, axis, 0)[1:], np.moveaxis(largest, axis, 0)[:-1]
        np.maximum(here, ahead, out=here)
    free = np.isfinite(largest)
    # Meyer's bound divides by the weight.
    return np.where(free, np.maximum(largest, 1e-6), 1), None if free.all() else free


MODELS: dict[str, PixelModel | FluxModel] = {
    "rof": PixelModel(SquaredDistance, degree=1, guess=2.0),
    "meyer": FluxModel(math.inf, lambda weight, _: 4.5 * weight, degree=1, guess=2.4),
    "osher-sole-vese": FluxModel(
        2, lambda weight, contrast: 0.8 * math.sqrt(weight * contrast), degree=1, guess=7.0
    ),
    "tv-l1": PixelModel(AbsoluteDistance, degree=0, guess=1.0),
    "div-l1": FluxModel(1, lambda weight, contrast: 0.12 * contrast * weight, degree=0, guess=2.8),
}


def _check_tileable(settings: Settings) -> None:
    if settings["model"] == "meyer":
        raise NotTileableError(
            "Meyer's model has many equally good solutions, and neighbouring tiles would each "
            "choose their own. osher-sole-vese also separates oscillations, and can be tiled."
        )


def _reach(settings: Settings, dimensions: int, extent: float) -> float:
    """How far around itself a tile must look."""
    if (weight := settings["weight"]) is None:
        raise NotTileableError(
            "At this texture amount a whole pattern is on the point of passing into the "
            "texture, and tiles would not agree on it. Change the amount, or give a weight."
        )
    beyond = {
        "rof": 128 * weight / extent,
        "tv-l1": 16 * weight,  # The weight is a size of detail.
        "div-l1": 16 * math.sqrt(weight),
        "osher-sole-vese": 4 * math.cbrt(100 * weight / extent),  # Falls as weight / distance³.
    }
    return 64 + beyond[settings["model"]]


TILED = Tiling(
    _reach,
    _check_tileable,
    # The search for an amount of texture wants wide patches, and still many.
    patches=lambda settings: (192, 10) if settings["weight"] is None else (96, 20),
    in_step=lambda settings, has_gaps: has_gaps or settings["model"] != "rof",
)
