"""Files in and out: rasters with their georeferencing, tables of numbers, and recipes."""

import lazy_loader

# The stub's other names are offered to the other packages only, and are private.
__all__ = [
    "Chain", "Georeference", "Profile", "Raster", "Recipe", "common_ground", "open_raster",
    "provenance_of", "read_psf", "read_samples", "save_figure", "with_provenance", "write_raster",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
