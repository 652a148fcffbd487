"""Every prior, by the name that `prior=` takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_proximal._core import Shape, unknown_choice
from napari_proximal.restoration._model import Model
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._hessian import HessianNorm
from napari_proximal.restoration.priors._plug_and_play import PlugAndPlay
from napari_proximal.restoration.priors._sparsity import Sparsity
from napari_proximal.restoration.priors._variation import TotalVariation

# Any other name is that of a frame.
PRIORS: dict[str, type[Prior]] = {
    "auto": PlugAndPlay,
    "tv": TotalVariation,
    "hessian": HessianNorm,
}


def prior_names() -> list[str]:
    from napari_proximal.operators import frame_names

    return [*PRIORS, *frame_names()]


def prior_of(model: Model | Mapping[str, Any]) -> Prior:
    """The prior that a model, or a tool's settings, describe."""
    model = model if isinstance(model, Model) else Model.of(model)
    return PRIORS.get(model.prior, Sparsity)(model)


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
    return replace(checked, is_convex=prior.is_convex)
