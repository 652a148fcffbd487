"""What was done to the scene before the noise: each kind's operator, margins and data step."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
