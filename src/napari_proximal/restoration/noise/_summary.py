"""Saying in a line what grain was found."""

from napari_proximal.restoration._model import Model
from napari_proximal.restoration.noise._description import channel_powers, groups_of
from napari_proximal.restoration.noise._spectrum import GRID, grain_width


def number(value: float) -> str:
    """To two or three figures, without an exponent where that is short."""
    return f"{float(f'{value:.3g}' if abs(value) >= 10 else f'{value:.2g}'):g}"


def correlation_text(model: Model) -> str:
    if model.spectrum is None:
        return "independent from pixel to pixel"
    width = grain_width(channel_powers(model, GRID, GRID).mean(axis=0))
    return f"correlated over about {width:.1f} pixels" if width >= 1.15 else "nearly white"


def channels_text(model: Model, channels: int) -> str:
    """A sentence, with its leading space, if some channels are kept apart."""
    groups = groups_of(model, channels)
    if len(groups) == 1 or not model.follows_noise:
        return ""
    if len(groups) == channels:
        return " Each channel is filtered alone."
    sets = "; ".join(", ".join(str(k + 1) for k in group) for group in groups[:6])
    return f" Channels are filtered in {len(groups)} sets: {sets}{'; …' * (len(groups) > 6)}."
