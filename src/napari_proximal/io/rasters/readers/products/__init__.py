"""Satellite products: the files of one date, with their roles, units, date and quality band."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
