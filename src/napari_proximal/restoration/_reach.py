"""How far around itself a tile of a restoration must look, and which models look too far."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari_proximal._core import NotTileableError, Settings, Tiling
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration._collar import holes_of
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.noise import noise_of
from napari_proximal.restoration.physics.psf import psf_reach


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
