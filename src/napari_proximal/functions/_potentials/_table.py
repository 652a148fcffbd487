"""Potentials by name. A new potential is one file and one row here."""

from napari_proximal._core import unknown_choice
from napari_proximal.functions._potentials._chi import Chi
from napari_proximal.functions._potentials._exponential import Exponential
from napari_proximal.functions._potentials._gamma import Gamma
from napari_proximal.functions._potentials._gaussian import Gaussian
from napari_proximal.functions._potentials._generalized_gaussian import GeneralizedGaussian
from napari_proximal.functions._potentials._generalized_inverse_gaussian import (
    GeneralizedInverseGaussian,
)
from napari_proximal.functions._potentials._huber import Huber
from napari_proximal.functions._potentials._laplace import Laplace
from napari_proximal.functions._potentials._maximum_entropy import MaximumEntropy
from napari_proximal.functions._potentials._pearson import Pearson
from napari_proximal.functions._potentials._potential import Potential
from napari_proximal.functions._potentials._smoothed_laplace import SmoothedLaplace
from napari_proximal.functions._potentials._triangular import Triangular
from napari_proximal.functions._potentials._uniform import Uniform
from napari_proximal.functions._potentials._weibull import Weibull

_POTENTIALS: dict[str, type[Potential]] = {
    "laplace": Laplace,
    "gaussian": Gaussian,
    "generalized-gaussian": GeneralizedGaussian,
    "huber": Huber,
    "maximum-entropy": MaximumEntropy,
    "smoothed-laplace": SmoothedLaplace,
    "exponential": Exponential,
    "gamma": Gamma,
    "chi": Chi,
    "uniform": Uniform,
    "triangular": Triangular,
    "weibull": Weibull,
    "generalized-inverse-gaussian": GeneralizedInverseGaussian,
    "pearson": Pearson,
}


def potential_names() -> tuple[str, ...]:
    """The potentials of Chaux, Combettes, Pesquet and Wajs (2007)."""
    return tuple(_POTENTIALS)


def potential_family(name: str) -> type[Potential]:
    """The class of the potential `name`."""
    if name not in _POTENTIALS:
        raise ValueError(unknown_choice("potential", name, potential_names()))
    return _POTENTIALS[name]
