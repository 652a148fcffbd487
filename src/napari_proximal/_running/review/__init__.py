"""A review from its dates to its files, with no window. The viewer and the command both use it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
