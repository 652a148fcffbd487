"""Scenes larger than memory, tile by tile on dask."""

import lazy_loader

# The stub's other names are offered to the other packages only, and are private.
__all__ = ["process_scene", "pyramid"]
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
