"""Change detection. Import it from `napari_proximal`."""
