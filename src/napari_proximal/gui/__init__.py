"""The napari widgets. Private: napari reaches them through the manifest."""

import qtpy  # noqa: F401  It picks the Qt binding, which pyqtgraph then follows.
