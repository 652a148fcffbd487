"""Convex functions with a proximity operator."""

import lazy_loader

# The stub's other names are offered to the other packages only, and are private.
__all__ = [
    "AbsoluteDistance", "Ball", "Box", "Chi", "Envelope", "Exponential", "Function", "Gamma",
    "Gaussian", "GeneralizedGaussian", "GeneralizedInverseGaussian", "GroupNorm", "Huber",
    "KullbackLeibler", "Laplace", "MaxDistance", "MaximumEntropy", "Pearson", "SmoothedLaplace",
    "SquaredDistance", "Triangular", "Uniform", "Weibull", "subband_penalty",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
