"""What users store and open again: recipes and reviews."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
