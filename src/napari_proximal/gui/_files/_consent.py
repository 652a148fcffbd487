"""Asking the user about what a file would lose or disclose, before it is written."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox, QWidget

from napari_proximal.io import GPS_NOTE, LossError


def write_with_consent(
    parent: QWidget | None, path: Path, write: Callable[..., list[str] | None]
) -> list[str] | None:
    """The notes of `write`, which takes `strict` and `keep_gps`. None if the user cancelled."""
    try:
        return write(strict=True)
    except LossError as loss:
        notes = loss.notes
    roles, buttons = QMessageBox.ButtonRole, QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Warning, "Save", "", buttons.Save | buttons.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    question = f"{path.name} is not saved yet. This is how it would come out:"
    box.setText("\n\n".join([question, *notes]))
    if GPS_NOTE in notes:
        box.addButton("Save without the position", roles.AcceptRole)
    box.exec()
    answer = box.clickedButton()
    box.deleteLater()
    if answer is None or answer is box.button(buttons.Cancel):
        return None
    return write(keep_gps=answer is box.button(buttons.Save))
