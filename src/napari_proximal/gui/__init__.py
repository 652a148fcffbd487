"""The napari widgets. Private: napari reaches them through the manifest."""

import lazy_loader
import qtpy  # noqa: F401  It picks the Qt binding, which pyqtgraph then follows.

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
