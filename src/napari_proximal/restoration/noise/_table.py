"""Every kind of noise, by the name that `noise=` takes."""

from napari_proximal._core import Settings
from napari_proximal.restoration.noise._base import Noise
from napari_proximal.restoration.noise._gaussian import Gaussian
from napari_proximal.restoration.noise._impulse import Impulse
from napari_proximal.restoration.noise._outliers import Outliers
from napari_proximal.restoration.noise._poisson import Poisson
from napari_proximal.restoration.noise._speckle import Speckle
from napari_proximal.restoration.noise._uniform import Uniform

# From the most general to the most particular: "auto" takes the last that an image shows.
_KINDS: tuple[type[Noise], ...] = (Gaussian, Uniform, Poisson, Impulse, Speckle, Outliers)
NOISES = {kind.name: kind for kind in _KINDS}


def noise_kind(keywords: Settings) -> type[Noise]:
    """The kind that a tool's keywords name. Until an image shows another, that is Gaussian."""
    name = keywords.get("noise", "auto")
    return Gaussian if name == "auto" else NOISES[name]


def noise_of(keywords: Settings, channels: int | None = None) -> Noise:
    """The noise that a tool's keywords or settings describe, checked if `channels` is given."""
    return noise_kind(keywords).of(keywords, channels)
