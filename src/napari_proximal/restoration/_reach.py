"""How far around itself a tile of a restoration must look, and which models look too far."""

from dataclasses import replace
from functools import partial

from napari_proximal._core import NotTileableError, Settings, Tiling
from napari_proximal.restoration.psf import check_psf


def _check(settings: Settings) -> None:
    if settings.get("boundary") == "periodic":
        raise NotTileableError(
            "A periodic boundary joins opposite edges of the scene. Use auto or reflect."
        )
    convex_uniform = settings.get("noise") == "uniform" and settings["prior"] != "auto"
    if settings.get("constrained") or settings.get("radius") is not None or convex_uniform:
        raise NotTileableError(
            "Its data term is one norm over the whole image, so each tile would solve another "
            "problem. Use a weight with gaussian noise, or the auto prior."
        )
    if settings.get("fit") or settings.get("fit_to") is not None:
        raise NotTileableError(
            "Fitted potentials would differ from tile to tile and leave seams. Leave out the fit, "
            "or use the auto prior."
        )


def _reach(settings: Settings, dimensions: int, extent: float, fills: bool = False) -> float:
    prior, noise, weight = settings["prior"], settings.get("noise"), settings["weight"] or 0.0
    if prior == "auto":  # Blocks are matched 24 pixels around, twice; many times to fill holes.
        reach = 128.0 if fills or noise == "impulse" else 64.0
    elif prior != "tv":
        reach = max(96.0, 4.0 * 2 ** (settings["levels"] or 0))
    elif noise == "impulse":  # The weight is a size of detail.
        reach = 64 + 16 * weight
    elif noise == "poisson":
        reach = 64.0
    else:
        # Cutting a flat region changes what flows out of it by at most the weight, for each pixel
        # of the cut. Spread over the margin, that must stay well under 1% of the range.
        reach = 32 + 128 * weight / extent
    if settings.get("psf") is not None:
        reach += 2 * max(check_psf(settings["psf"], (1, *[2**16] * dimensions)).shape)
    return reach


def _in_step(settings: Settings, has_gaps: bool) -> bool:
    """Unless TV's objective is strongly convex, single pixels still move when it is reached."""
    is_rof = settings.get("psf") is None and settings["noise"] == "gaussian" and not has_gaps
    return settings["prior"] == "tv" and not is_rof


def _bulk(settings: Settings) -> float:
    return 1.0 if settings["prior"] in ("auto", "tv", "wavelet") else 2.0


_ANY = Tiling(_reach, _check, bulk=_bulk)
TILED = replace(_ANY, in_step=_in_step)
TILED_AROUND_HOLES = replace(_ANY, reach=partial(_reach, fills=True), fills=True)
