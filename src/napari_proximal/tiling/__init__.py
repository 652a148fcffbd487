"""Scenes larger than memory, tile by tile on dask."""

from napari_proximal._running import process_scene, pyramid

__all__ = ["process_scene", "pyramid"]
