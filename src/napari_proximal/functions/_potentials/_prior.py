"""From a frame, the name of a potential and a weight to a function of the coefficients."""

import math
from typing import Literal

import numpy as np

from napari_proximal._core import Array, real_array, unknown_choice
from napari_proximal.functions._base import Function
from napari_proximal.functions._potentials._fitting import Density, fit_density, subband_moments
from napari_proximal.functions._potentials._laplace import Laplace
from napari_proximal.functions._potentials._lowpass import (
    SmoothLowpass,
    SmoothLowpassWithGradient,
    redundant_lowpasses,
)
from napari_proximal.functions._potentials._potential import Potential, parameter
from napari_proximal.functions._potentials._subband_norm import SubbandNorm
from napari_proximal.functions._potentials._subband_sum import (
    Law,
    SubbandSum,
    SubbandSumWithGradient,
)
from napari_proximal.functions._potentials._table import potential_family
from napari_proximal.operators import Frame

# Unfitted potentials all agree with Laplace's at this many noise deviations, where detail begins.
_PIVOT = 3.0


def subband_penalty(
    frame: Frame,
    potential: str,
    weight: float,
    *,
    sigma: float | None = None,
    data: Array | None = None,
    reference: Array | None = None,
    fit: bool = False,
    coupled: bool = True,
    form: Literal["analysis", "synthesis"] = "analysis",
) -> Function:
    """A potential on the details of `frame`. The low-pass is free.

    With "laplace" and no fit it is weight·Σ gain·|c|, so that `weight` is a soft threshold on atoms
    of norm 1, whatever the frame. With a fit, weight = sigma gives the most probable image.

    Parameters
    ----------
    weight, sigma : The strength of the prior and the noise level, in the units of the image. The
        noise level sets the scale of an unfitted potential; None takes it to be `weight`.
    data : The image (channels, rows, columns), with its white noise of deviation `sigma`.
    reference : A clean image (channels, rows, columns) of any size, to fit each subband to.
    fit : Fit each subband to `data`. Potentials with a bounded support are always fitted.
    coupled : Let the channels share one modulus, as real and imaginary parts always do.
    form : In synthesis form a redundant low-pass could build detail at no cost, so it is
        asked to be smooth.
    """
    family = potential_family(potential)
    if form not in ("analysis", "synthesis"):
        raise ValueError(unknown_choice("form", form, ("analysis", "synthesis")))
    weight = float(parameter("weight", weight, or_equal=True))
    noise = float(parameter("sigma", sigma or 0, or_equal=True))
    sigma = noise or weight or 1.0
    default = family.shapes()[0]
    if reference is not None:
        fitted, strength = _fit(frame, family, reference, "reference", 0.0, sigma), weight * sigma
    elif fit or math.isfinite(default.support[1]):
        if data is None:
            raise ValueError(f"Fitting the {potential} potential needs `data` or a `reference`.")
        fitted, strength = _fit(frame, family, data, "data", noise, sigma), weight * sigma
    else:
        rise = float(np.diff(default.values(default.mode + np.array([0, _PIVOT])))[0])
        fitted, strength = [(default, sigma)] * len(frame.subbands), weight * sigma * _PIVOT / rise

    blocks, laws = [], []
    for band, (shape, scale) in zip(frame.subbands, fitted, strict=True):
        repeats = 1 if coupled else band.shape[0]
        members = math.prod(band.shape[:-2]) // repeats
        # The deviation of a group's modulus under white noise of variance 1.
        spread = band.gain * math.sqrt(members)
        blocks += [(members, math.prod(band.shape[-2:]))] * repeats
        laws += [
            Law(shape, scale * spread, 0.0 if band.lowpass else strength * spread**2)
        ] * repeats
    has_gradient = family.gradient is not Function.gradient
    if family is Laplace:
        details: Function = SubbandNorm(blocks, [law.height / law.unit for law in laws])
    else:
        details = (SubbandSumWithGradient if has_gradient else SubbandSum)(blocks, laws)
    if form == "synthesis" and (bands := redundant_lowpasses(frame)):
        return (SmoothLowpassWithGradient if has_gradient else SmoothLowpass)(details, bands)
    return details


def _fit(
    frame: Frame, family: type[Potential], image: Array, name: str, noise: float, sigma: float
) -> list[tuple[Potential, float]]:
    image = real_array(image, name)
    if image.ndim != 3 or not np.isfinite(image).all():
        raise ValueError(f"The {name} must be a finite array (channels, rows, columns).")
    densities = [Density(shape) for shape in family.shapes()]
    moments = subband_moments(frame, image)
    return [fit_density(densities, band, noise, least=0.01 * sigma) for band in moments]
