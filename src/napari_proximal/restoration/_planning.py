"""What can be told about a restoration without running it: the solvers that would accept it."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Settings
from napari_proximal.operators import Blur, Diagonal
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.physics import Blurred, Direct, Physics, Sampled, observe
from napari_proximal.restoration.priors import prior_kind
from napari_proximal.solvers import applicable_solvers

_TOY = (1, 64, 64)
# The keywords that shape the problem. The others only size it, or were meant for another image.
_OF_THE_PROBLEM = (
    *("noise", "radiometry", "prior", "weight", "constrained", "radius", "lower", "upper"),
    *("form", "potential", "knee", "fit", "fit_to", "wavelet"),
)


def solvers_for(
    keywords: Settings,
    *,
    blurs: bool = False,
    selects: bool = False,
    holes: bool = False,
    exact: bool = False,
) -> list[str]:
    """The solvers that accept these keywords, found on a small problem of the same kind.

    The tool's operator `blurs`, or `selects` some coefficients of a basis; its data has `holes`;
    and it may be `exact` as `Traits` has it.
    """
    physics: Physics = Sampled(Diagonal(np.ones(_TOY, bool))) if selects else Direct()
    if blurs or keywords.get("psf") is not None:
        physics = Blurred(Blur(np.full((3, 3), 1 / 9), _TOY, keywords.get("boundary", "auto")))
    operator = physics.operator
    guess = np.random.default_rng(0).uniform(1, 2, operator.input_shape if operator else _TOY)
    values = operator(guess) if operator else guess
    weights = np.array([0.0, 1.0]) if holes else _kinds_of_weight(keywords.get("weight_map"))
    weights = None if weights is None else np.resize(weights, values.shape)
    data = observe(values, physics, guess if operator else None, weights)

    asked = {name: keywords[name] for name in _OF_THE_PROBLEM if name in keywords}
    if exact and keywords.get("sigma", 0) == 0:
        asked |= {"constrained": True, "weight": None}
    if not prior_kind(asked.get("prior", "auto")).is_convex:
        asked["solver"] = "primal-dual"  # Any named solver makes the auto prior a convex one.
    prior: Any = choose_prior(asked, guess.shape)
    if prior.counts_photons:
        asked["noise"] = "poisson"
    noise = noise_of(asked | {"sigma": 0.1})
    problem = replace(prior, weight=0.1, radius=0.1).formulate(data, noise).problem
    return list(applicable_solvers(problem))


def _kinds_of_weight(given: Any) -> Array | None:
    if given is None:
        return None
    # With no more than a mark that there is a map, it may hold anything.
    kinds = [0, np.inf] if np.ndim(given) == 0 else [x for x in (0, np.inf) if np.any(given == x)]
    return np.array([1.0, 2.0, *kinds])
