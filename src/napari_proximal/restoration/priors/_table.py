"""Every prior, by the name that `prior=` takes."""

from dataclasses import fields
from typing import Any

from napari_proximal import operators
from napari_proximal._core import Settings, Shape, unknown_choice
from napari_proximal.restoration._records import numbers_for_each
from napari_proximal.restoration.priors._base import Prior
from napari_proximal.restoration.priors._fluorescence import Fluorescence, RichardsonLucy
from napari_proximal.restoration.priors._plug_and_play import FrameSequence, PlugAndPlay
from napari_proximal.restoration.priors._sparsity import Sparsity
from napari_proximal.restoration.priors._variation import HessianNorm, TotalVariation

# Any other name is that of a frame.
PRIORS: dict[str, type[Prior]] = {
    "auto": PlugAndPlay,
    "sequence": FrameSequence,
    "tv": TotalVariation,
    "hessian": HessianNorm,
    "fluorescence": Fluorescence,
    "richardson-lucy": RichardsonLucy,
}


def prior_names(blurs: bool = True) -> list[str]:
    offered = (n for n, one in PRIORS.items() if one.is_offered and (blurs or not one.needs_blur))
    return [*offered, *operators.frame_names()]


def prior_kind(name: str) -> type[Prior]:
    return PRIORS.get(name, Sparsity)


def prior_from(name: str, keywords: Settings, shape: Shape | None = None) -> Prior:
    """The prior of this name. It refuses what it cannot do, on an image of `shape` if given."""
    if name not in PRIORS:
        _check_frames(name)
    kind, keywords = prior_kind(name), {**keywords, "name": name}
    if callable(keywords.get("denoiser")) and kind.is_convex:
        raise ValueError(f"A denoiser is a prior, and so is {name}. Leave one of them out.")
    if shape is not None:
        spacing = numbers_for_each(keywords.get("spacing"), len(shape) - 1, "spacing", "axis", all)
        keywords["spacing"] = spacing
        _refuse_foreign(name, keywords)
    return kind.checked(keywords, shape)


def _check_frames(joined: str) -> None:
    for name in map(str.strip, joined.split("+")):
        if name not in prior_names():
            raise ValueError(unknown_choice("prior", name, prior_names()))
        if name in PRIORS:
            raise ValueError(f"Only frames join with +, and {name} is not a frame.")


def _refuse_foreign(name: str, keywords: Settings) -> None:
    """Raise for a keyword that is set, and that only other priors have."""
    kind = prior_kind(name)
    # These ask for nothing: a layout, the denoiser's part of earlier settings, and even spacing.
    accepted = {*_defaults(kind), *kind.ignores, "channel_axis", "denoiser", "blend"}
    if len(set(keywords["spacing"] or ())) < 2:
        accepted.add("spacing")
    kinds = PRIORS | {"frames": Sparsity}
    for other in kinds.values():
        for keyword, default in _defaults(other).items():
            value = keywords.get(keyword)
            if keyword in accepted or value is None or (default is not None and value == default):
                continue
            *most, last = (label for label, one in kinds.items() if keyword in _defaults(one))
            takers = f"{', '.join(most)} and {last}" if most else last
            raise ValueError(
                f"{keyword} applies to {takers}, and the prior is {name}. Leave it out, or choose "
                "such a prior."
            )


def _defaults(kind: type[Prior]) -> dict[str, Any]:
    return {field.name: field.default for field in fields(kind)}
