"""What tools share of their traits: the shape of a result, the blur, the solvers and the tiles."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_proximal._core import Array, NotTileableError, Settings, Shape, Tiling
from napari_proximal.operators import Blur, Diagonal
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration._collar import holes_of
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.physics import (
    Blurred,
    Direct,
    Physics,
    Sampled,
    ToneCurve,
    observe,
)
from napari_proximal.restoration.physics.psf import check_psf, psf_reach
from napari_proximal.restoration.priors import prior_kind
from napari_proximal.solvers import applicable_solvers

_TOY = (1, 64, 64)
# The keywords that shape the problem. The others only size it, or were meant for another image.
_OF_THE_PROBLEM = (
    *("noise", "radiometry", "prior", "weight", "constrained", "radius", "lower", "upper"),
    *("form", "potential", "knee", "fit", "fit_to", "wavelet"),
)


def same_shape(settings: Settings, shape: Shape) -> Shape:
    """That of the image, unless the options do not suit it or each other."""
    choose_prior(settings, shape)
    if settings.get("psf") is not None:
        check_psf(settings["psf"], shape)
    return shape


def blurred(image: Array, size: Shape, settings: Settings) -> Array:
    """Through the PSF, if there is one."""
    if (psf := settings.get("psf")) is None:
        return image
    boundary = "periodic" if settings.get("boundary") == "periodic" else "reflect"
    blur = Blur(check_psf(psf, image.shape), image.shape, boundary)
    if (settings.get("gamma") or 1) == 1:
        return blur(image)
    gamma = ToneCurve(settings["gamma"], settings["contrast"])
    return gamma.from_light(blur(gamma.to_light(image)))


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


def _check(settings: Settings) -> None:
    if settings.get("boundary") == "periodic":
        raise NotTileableError(
            "A periodic boundary joins opposite edges of the scene. Use auto or reflect."
        )
    is_global = choose_prior(settings, None).is_convex and not noise_of(settings).is_local
    if settings.get("constrained") or settings.get("radius") is not None or is_global:
        raise NotTileableError(
            "Its data term is one norm over the whole image, so each tile would solve another "
            "problem. Use a weight with gaussian noise, or the auto prior."
        )
    if settings.get("fit") or settings.get("fit_to") is not None:
        raise NotTileableError(
            "Fitted potentials would differ from tile to tile and leave seams. Leave out the fit, "
            "or use the auto prior."
        )


def _reach(settings: Settings, dimensions: int, extent: float, fills: bool = False) -> Any:
    prior = choose_prior(settings, None)
    reach = prior.reach(noise_of(settings), extent, fills)
    if settings.get("psf") is not None:
        sizes = psf_reach(settings["psf"], dimensions)
        if dimensions == 3:
            return [reach + prior.blur_reach * size for size in sizes]
        reach += prior.blur_reach * max(sizes)
    return reach


def _in_step(settings: Settings, has_gaps: bool) -> bool:
    prior, is_plain = choose_prior(settings, None), settings.get("psf") is None and not has_gaps
    return prior.tiles_in_step(noise_of(settings), SolverOptions.of(settings), is_plain)


def _bulk(settings: Settings) -> float:
    return 2.0 if choose_prior(settings, None).redundancy > 1.5 else 1.0


_ANY = Tiling(_reach, _check, bulk=_bulk)
TILED = replace(_ANY, in_step=_in_step)
TILED_AROUND_HOLES = replace(_ANY, reach=partial(_reach, fills=True), fills=holes_of)
