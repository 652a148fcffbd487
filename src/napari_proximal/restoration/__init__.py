"""The restoration tools. Import them from `napari_proximal`."""
