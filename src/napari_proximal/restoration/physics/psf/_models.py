"""The usual models of a point spread function."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import j1, jn_zeros

from napari_proximal._core import Array, unknown_choice
from napari_proximal.restoration.physics.psf._microscope import MICROSCOPES

# In pixels. Beyond this a size is a typing mistake, and drawing it would exhaust the memory.
_LARGEST_SIZE = 500


def gaussian(*widths: float) -> Array:
    """A sampled Gaussian with one standard deviation for each axis, cut at three of them."""
    psf = np.ones(())
    for width in widths:
        reach = math.ceil(3 * width)
        offsets = np.arange(-reach, reach + 1) / (width or 1)
        psf = np.multiply.outer(psf, np.exp(-0.5 * np.minimum(np.abs(offsets), 40) ** 2))
    return psf / psf.sum()


def disc(radius: float) -> Array:
    """Defocus: the share of each pixel that a disc covers."""
    return _radial(lambda distance: distance <= max(radius, 0.5), math.ceil(radius - 0.5))


def airy(radius: float) -> Array:
    """Diffraction by a round aperture, from its first dark ring at `radius` out to the third."""
    first, _, third = jn_zeros(1, 3)

    def profile(distance: Array) -> Array:
        phase = distance * first / max(radius, 0.1)
        return (j1(phase) / phase) ** 2 * (phase <= third)

    return _radial(profile, math.ceil(radius * third / first - 0.5))


def motion(length: float, angle: float = 0.0) -> Array:
    """A straight, steady movement, `angle` degrees anticlockwise from the horizontal."""
    count = 64 * math.ceil(length) + 1
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    path = np.outer([-math.sin(math.radians(angle)), math.cos(math.radians(angle))], along)
    pixels = np.rint(path).astype(int)
    reach = np.abs(pixels).max(axis=1)
    psf = np.zeros(2 * reach + 1)
    np.add.at(psf, tuple(pixels + reach[:, None]), 1)
    return psf / psf.sum()


def _radial(profile: Callable[[Array], Array], reach: int) -> Array:
    """Average a function of the distance to the centre over each pixel."""
    side = 2 * reach + 1
    fine = 2 * max(1, min(8, 500 // side))
    axis = (np.arange(side * fine) + 0.5) / fine - side / 2
    psf = profile(np.hypot(axis[:, None], axis)).reshape(side, fine, side, fine).mean(axis=(1, 3))
    return psf / psf.sum()


class PsfModel(NamedTuple):
    """A family of PSFs, with the names of its numbers and an ordinary value for each."""

    draw: Callable[..., Array]
    labels: tuple[str, ...]
    defaults: tuple[float, ...]


PSF_MODELS = {
    "gaussian": PsfModel(gaussian, ("Width",), (1.5,)),
    "disc": PsfModel(disc, ("Radius",), (3.0,)),
    "motion": PsfModel(motion, ("Length", "Angle"), (9.0, 30.0)),
    "airy": PsfModel(airy, ("Radius",), (2.0,)),
}


def is_psf_model(text: str) -> bool:
    """Tell a model such as "disc:3" from the name of a file."""
    return text.partition(":")[0].strip().lower() in (*PSF_MODELS, *MICROSCOPES)


def psf_from_model(text: str, ndim: int = 2) -> Array:
    """Draw "gaussian:1.5", "disc:3", "motion:9,30" or "airy:2". Sizes are in pixels.

    A Gaussian has `ndim` axes, and takes one width or one for each axis. The others are 2D.
    """
    name, _, rest = (part.strip() for part in text.lower().partition(":"))
    if name not in PSF_MODELS:
        raise ValueError(unknown_choice("PSF model", name, [*PSF_MODELS, *MICROSCOPES]))
    model = PSF_MODELS[name]
    try:
        numbers = [float(number) for number in rest.split(",")]
    except ValueError:
        numbers = []
    counts = {1, 2, ndim} if name == "gaussian" else {1, len(model.labels)}
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        example = ",".join(f"{number:g}" for number in model.defaults)
        raise ValueError(
            f"Cannot read the PSF {text!r}. Give its {' and '.join(model.labels).lower()} "
            f"after a colon, as in {name}:{example}."
        )
    if name == "gaussian" and len(numbers) == 1:
        numbers *= ndim
    sizes = numbers[:1] if name == "motion" else numbers
    if min(sizes) < 0 or max(sizes) > _LARGEST_SIZE or math.prod(sizes) > _LARGEST_SIZE**2:
        raise ValueError(
            f"The size of the PSF {text!r} is negative or far too large. Give it in pixels."
        )
    return model.draw(*numbers)
