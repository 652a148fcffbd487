"""BM3D (Dabov and others 2007): sparsity in groups of similar blocks."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
