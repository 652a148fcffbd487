"""Images in files, with their place, scale and meaning."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
