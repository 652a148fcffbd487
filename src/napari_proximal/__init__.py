"""Variational image restoration, geometry/texture decomposition and change detection.

Names load on first use, so that importing the package costs almost nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
