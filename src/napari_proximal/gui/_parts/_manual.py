"""The manual, in a window of its own. It is installed with the package, so it needs no network."""

from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QColor, QTextCharFormat, QTextCursor
from qtpy.QtWidgets import QTextBrowser, QWidget

import napari_proximal

_WIDTH, _HEIGHT = 860, 640


def manual_folder() -> Path:
    beside = Path(napari_proximal.__file__).parents[1]
    return beside.with_name("docs") if beside.name == "src" else beside / "napari_proximal_manual"


class Manual(QTextBrowser):
    """Opens at one page. Its links lead to the others, and Alt+Left leads back."""

    def __init__(self, parent: QWidget, page: str, link_colour: str) -> None:
        super().__init__(parent)
        self._link_colour = QColor(link_colour)
        self.setWindowFlag(Qt.WindowType.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Proximal's manual")
        self.setOpenExternalLinks(True)
        self.setStyleSheet("QTextBrowser { padding: 12px }")
        self.resize(_WIDTH, _HEIGHT)
        self.sourceChanged.connect(self._restyle)
        self.setSource(QUrl.fromLocalFile(str(manual_folder() / page)))

    def _restyle(self) -> None:
        """Qt's links are dark blue in any theme, and its pictures may be wider than the window."""
        document = self.document()
        assert document is not None
        block, runs = document.begin(), []
        while block.isValid():
            runs += [(block.position() + r.start, r.length, r.format) for r in block.textFormats()]
            block = block.next()
        for start, length, look in runs:
            change = QTextCharFormat(look)
            if look.isImageFormat():
                change = picture = look.toImageFormat()
                picture.setWidth(_WIDTH - 80)
            elif look.isAnchor():
                change.setForeground(self._link_colour)
            else:
                continue
            cursor = QTextCursor(document)
            cursor.setPosition(start)
            cursor.setPosition(start + length, QTextCursor.MoveMode.KeepAnchor)
            cursor.setCharFormat(change)
