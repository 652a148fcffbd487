"""The default prior: sparsity in groups of similar blocks, refitted to its own pilot."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
