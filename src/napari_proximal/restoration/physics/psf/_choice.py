"""Which blur a picture bears out: the kernel that was fitted, a round one like it, or none."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from napari_proximal._core import Array, note
from napari_proximal.restoration._report import note_check
from napari_proximal.restoration.physics.psf._free_form import without_ghosts
from napari_proximal.restoration.physics.psf._grey import GreyImage, spread_of
from napari_proximal.restoration.physics.psf._models import disc, gaussian
from napari_proximal.restoration.physics.psf._round import nearest_disc, nearest_gaussian
from napari_proximal.restoration.physics.psf._spectrum import PowerSpectrum

BlurKind: TypeAlias = Literal["auto", "shake", "defocus", "soft"]

# Power does not tell a kernel from its mirror image, so a round one must also be this near to the
# one fitted, as a relative distance. The nearest of Levin's shakes is at 0.34.
_ALIKE = 0.3
# By the spread of its bright part, in pixels: the share of the error of no blur that a kernel must
# stay under. Small ones of 60 sharp pictures came down to 0.8, and real blurs gave 0.2 to 0.9. A
# large one that is wrong has dark lines that the picture lacks, and needs no margin.
_SPREADS, _MARGINS = (1.5, 2.5), (0.8, 1.0)
_ROUND_MARGIN = 0.9
# The spread that the kernel of a sharp photograph may have.
_ORDINARY = 1.0
# In this sharpest share of the picture, a kernel may not err so many times more than no blur does.
# Real shakes reach 1.05, and a sharp subject on a blurred ground 1.14 or more.
_SHARPEST, _REFUTED = 0.05, 1.1


class Candidate(NamedTuple):
    psf: Array
    words: str
    is_round: bool = True


SHARP = Candidate(np.ones((1, 1)), "no blur")


def choose_blur(kind: BlurKind, picture: GreyImage, psf: Array, edge_width: float) -> Candidate:
    """From the `psf` that was fitted to a picture whose edges have this mean width."""
    spectrum = PowerSpectrum(picture, psf)
    if (core := without_ghosts(picture.best_part(8 * max(*psf.shape, 50)), psf)) is not None:
        psf = min(psf, core, key=spectrum.misfit)
    shake = Candidate(psf, "a shake", is_round=False)
    if kind == "shake":
        return shake
    (radius, from_disc), (width, from_gaussian) = nearest_disc(psf), nearest_gaussian(psf)
    # The kernel's width is a little low for a wide blur, and the edges' a little high.
    width = (width + edge_width) / 2
    soft = Candidate(gaussian(width, width), f"a softness like a Gaussian of {width:.2f} pixels")
    if kind == "soft":
        return soft
    if kind == "defocus":
        return _defocus(spectrum, radius)
    if spread_of(psf) < _ORDINARY:
        return SHARP
    spread = spread_of(psf * (psf > 0.2 * psf.max()))
    margins = [(SHARP, float(np.interp(spread, _SPREADS, _MARGINS))), (shake, 1.0)]
    if from_gaussian < _ALIKE and width >= _ORDINARY:
        margins.append((soft, _ROUND_MARGIN))
    if from_disc < _ALIKE and radius > 2:
        margins.append((_defocus(spectrum, radius), _ROUND_MARGIN))
    errors = {one.words: margin * spectrum.misfit(one.psf) for one, margin in margins}
    words = note_check("predicting the image's spectrum, with a margin for the plainer", errors)
    best = next(one for one, _ in margins if one.words == words)
    if best is not SHARP:
        sharpest = PowerSpectrum(picture, best.psf, _SHARPEST)
        if sharpest.misfit(best.psf) > _REFUTED * sharpest.misfit(SHARP.psf):
            note("A part of the image is sharper than that blur allows, and would ring.")
            return SHARP
    return best


def _defocus(spectrum: PowerSpectrum, near: float) -> Candidate:
    """The disc whose dark rings lie where the picture's do."""
    radius = optimize.minimize_scalar(
        lambda radius: spectrum.misfit(disc(radius)),
        bounds=(0.85 * near, 1.2 * near),
        options={"xatol": 0.01 * near},
    ).x
    return Candidate(disc(radius), f"a defocus of radius {radius:.1f} pixels")
