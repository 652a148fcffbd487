"""Polygons: read from files in any projection, traced from pixels, and written."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
