"""Potentials on frame coefficients, and their fitting to each subband."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
