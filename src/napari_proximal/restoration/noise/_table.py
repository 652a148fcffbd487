"""Every kind of noise, by the name that `noise=` takes."""

from napari_proximal._core import Settings
from napari_proximal.restoration.noise._base import Noise
from napari_proximal.restoration.noise._gaussian import GaussianNoise
from napari_proximal.restoration.noise._impulse import ImpulseNoise
from napari_proximal.restoration.noise._outliers import OutlierNoise
from napari_proximal.restoration.noise._poisson import PoissonNoise
from napari_proximal.restoration.noise._speckle import SpeckleNoise
from napari_proximal.restoration.noise._uniform import UniformNoise

# From the most general to the most particular: "auto" takes the first of those that fit best.
_KINDS: tuple[type[Noise], ...] = (
    GaussianNoise,
    UniformNoise,
    PoissonNoise,
    ImpulseNoise,
    SpeckleNoise,
    OutlierNoise,
)
NOISES = {kind.name: kind for kind in _KINDS}


def noise_kind(keywords: Settings) -> type[Noise]:
    """The kind that a tool's keywords name. Until an image shows another, that is Gaussian."""
    name = keywords.get("noise", "auto")
    return GaussianNoise if name == "auto" else NOISES[name]


def noise_of(keywords: Settings, channels: int | None = None) -> Noise:
    """The noise that a tool's keywords or settings describe, checked if `channels` is given."""
    return noise_kind(keywords).of(keywords, channels)
