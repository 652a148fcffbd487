"""Looking at two image layers together, and measuring how they differ."""

from napari_proximal.gui._compare._widget import CompareLayers, compare_with

__all__ = ["CompareLayers", "compare_with"]
