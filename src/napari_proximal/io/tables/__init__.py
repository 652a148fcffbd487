"""Numbers in text files: PSFs, samples and tie points."""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
