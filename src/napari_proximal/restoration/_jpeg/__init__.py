"""What a JPEG file really stores: block DCT coefficients, and the steps they were rounded to.

Pillow gives only decoded pixels, which are rounded, clipped and interpolated, so the coefficients
cannot be recovered exactly from them.
"""

from napari_proximal.restoration._jpeg._file import is_jpeg

__all__ = ["is_jpeg"]
