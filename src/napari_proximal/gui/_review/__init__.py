"""Detecting changes between two dates, and reviewing them."""

from napari_proximal.gui._review._widget import DetectChanges

__all__ = ["DetectChanges"]
