"""What a codec or a threshold left of an image: a cell in which each coefficient must lie."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
