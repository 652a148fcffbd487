"""What JPEG and wavelet codecs keep of an image, and the images that they would treat alike."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
