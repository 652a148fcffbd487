"""Potentials on frame coefficients, and their fitting to each subband."""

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
from napari_proximal.functions._potentials._prior import subband_penalty
from napari_proximal.functions._potentials._smoothed_laplace import SmoothedLaplace
from napari_proximal.functions._potentials._table import potential_family, potential_names
from napari_proximal.functions._potentials._triangular import Triangular
from napari_proximal.functions._potentials._uniform import Uniform
from napari_proximal.functions._potentials._weibull import Weibull

__all__ = [
    "Chi",
    "Exponential",
    "Gamma",
    "Gaussian",
    "GeneralizedGaussian",
    "GeneralizedInverseGaussian",
    "Huber",
    "Laplace",
    "MaximumEntropy",
    "Pearson",
    "Potential",
    "SmoothedLaplace",
    "Triangular",
    "Uniform",
    "Weibull",
    "potential_family",
    "potential_names",
    "subband_penalty",
]
