"""Geometry/texture decomposition. Import it from `napari_proximal`."""
