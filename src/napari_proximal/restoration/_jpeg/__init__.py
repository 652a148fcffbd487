"""What a JPEG file really stores: block DCT coefficients, and the steps they were rounded to.

Pillow gives only decoded pixels, which are rounded, clipped and interpolated, so the coefficients
cannot be recovered exactly from them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
