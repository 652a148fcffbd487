"""The one runner: planes, volumes, tiles, memory and the outcome of a tool."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
