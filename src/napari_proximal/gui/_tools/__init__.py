"""The widget of each tool: the frame, and only what that tool adds to it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
