"""Every prior, by the name that `prior=` takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_proximal._core import Shape, unknown_choice
from napari_proximal.operators import Blur
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._early_stopping import RichardsonLucy
from napari_proximal.restoration.priors._fluorescence import Fluorescence
from napari_proximal.restoration.priors._hessian import HessianNorm
from napari_proximal.restoration.priors._plug_and_play import PlugAndPlay
from napari_proximal.restoration.priors._sequence import Sequence
from napari_proximal.restoration.priors._sparsity import Sparsity
from napari_proximal.restoration.priors._variation import TotalVariation

# Any other name is that of a frame.
PRIORS: dict[str, type[Prior]] = {
    "auto": PlugAndPlay,
    "sequence": Sequence,
    "tv": TotalVariation,
    "hessian": HessianNorm,
    "fluorescence": Fluorescence,
    "richardson-lucy": RichardsonLucy,
}


def prior_names(blurs: bool = True) -> list[str]:
    from napari_proximal.operators import frame_names

    offered = {name: kind for name, kind in PRIORS.items() if kind.is_offered}
    return [*(n for n, kind in offered.items() if blurs or not kind.needs_blur), *frame_names()]


def prior_of(model: Model | Mapping[str, Any]) -> Prior:
    """The prior that a model, or a tool's settings, describe."""
    model = model if isinstance(model, Model) else Model.of(model)
    return PRIORS.get(model.prior, Sparsity)(model)


def with_default_prior(model: Model, data: Observation) -> Model:
    """A blurred volume is taken for a fluorescence stack, unless its values or options say not.

    One without a blur is a sequence of planes. A weight that is given, or under a blur a level,
    has its meaning under total variation.
    """
    blur, values = data.operator, data.values
    is_plain = model.weight is None and model.denoiser is None and blur is None
    if model.prior == "auto" and values.ndim == 4 and is_plain:
        return replace(model, prior="sequence")
    if model.prior != "auto" or values.ndim != 4 or not isinstance(blur, Blur):
        return model
    given = model.sigma, model.weight, model.denoiser, model.radius, model.channel_noise
    asks = model.constrained or model.varying or model.frame_options or model.has_potential
    if asks or model.solver != "auto" or any(value is not None for value in given):
        return model
    lowest = float(values.min())
    # A background that was subtracted leaves noise below zero, but no structure.
    is_light = (
        blur.kernels.min() >= 0 and lowest >= -0.2 * values.max() and values.mean() > -0.05 * lowest
    )
    if model.noise not in ("auto", "poisson") or not is_light:
        return model
    if model.noise == "auto" and model.offset is None and lowest < 0:
        model = replace(model, offset=lowest)
    return replace(model, prior="fluorescence")


def check_prior(model: Model, shape: Shape) -> Model:
    """Settle which prior restores an image of this shape, and refuse what it cannot do."""
    for name in () if model.prior in PRIORS else map(str.strip, model.prior.split("+")):
        if name not in prior_names():
            raise ValueError(unknown_choice("prior", name, prior_names()))
        if name in PRIORS:
            raise ValueError(f"Only frames join with +, and {name} is not a frame.")
    prior = prior_of(model)
    if model.denoiser is not None and not isinstance(prior, PlugAndPlay):
        raise ValueError(f"A denoiser is a prior, and so is {model.prior}. Leave one of them out.")
    checked = prior.checked(shape)
    if checked.prior != model.prior:
        return check_prior(checked, shape)
    of_stacks = model.steps, model.background, model.channel_weights
    if not prior.needs_blur and any(value is not None for value in of_stacks):
        raise ValueError(
            "steps, background and channel_weights apply to the fluorescence and richardson-lucy "
            f"priors, and the prior is {model.prior}. Choose one of those, or leave them out."
        )
    return replace(checked, is_convex=prior.is_convex)
