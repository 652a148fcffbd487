"""Frames: the dictionaries in which images are sparse."""

from napari_proximal.operators._frames._families import wavelet_names
from napari_proximal.operators._frames._frame import Frame, Subband
from napari_proximal.operators._frames._table import frame_names, make_frame

__all__ = ["Frame", "Subband", "frame_names", "make_frame", "wavelet_names"]
