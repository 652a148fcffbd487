"""Figures for a paper or a report: images side by side, as PNG, PDF or SVG."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
