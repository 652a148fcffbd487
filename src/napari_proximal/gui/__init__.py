"""The napari widgets. Private: napari reaches them through the manifest."""
