"""Every denoiser, by the name that `denoiser=` takes."""

from typing import Any

from napari_proximal._core import unknown_choice
from napari_proximal.restoration.denoisers._along_time import ALONG_TIME, AlongTime
from napari_proximal.restoration.denoisers._base import Denoiser
from napari_proximal.restoration.denoisers._own import OwnDenoiser
from napari_proximal.restoration.denoisers.bm3d import BM3D

# Each is for planes. The first is the default.
DENOISERS: dict[str, Denoiser] = {denoiser.setting: denoiser for denoiser in (BM3D(),)}


def denoiser_names() -> list[str]:
    return list(DENOISERS)


def denoiser_from(
    given: Any = None, channel_axis: int | None = None, along_time: bool = False
) -> Denoiser:
    """That of a name or a function. A named one is for planes, or for frames `along_time`."""
    if callable(given):
        return OwnDenoiser(given, channel_axis)
    name = denoiser_names()[0] if given is None else given.removesuffix(ALONG_TIME)
    if name not in DENOISERS:
        message = unknown_choice("denoiser", given, denoiser_names())
        raise ValueError(f"{message} In Python it may also be a function f(image, sigma).")
    return AlongTime(DENOISERS[name]) if along_time else DENOISERS[name]
