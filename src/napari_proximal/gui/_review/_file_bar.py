"""The buttons and dialogs that open, save and export a review."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QMenu, QMessageBox, QVBoxLayout, QWidget

from napari_proximal.gui._parts import button, plain_slot, row
from napari_proximal.gui._review._autosave import autosave_folder, title_of, unsaved_reviews
from napari_proximal.io import CHANGE_FILES, SUFFIX

_FILTER = f"Reviews (*{SUFFIX})"
_MOST_LISTED = 10


class FileBar(QWidget):
    """Asks for names, and hands them to the widget's `open`, `apply`, `save` and `export`."""

    def __init__(self, widget: Any) -> None:
        super().__init__()
        self._widget = widget
        self.open = button("Open ▾", "Open a review, recover one, or apply one to these dates.")
        self.save = button("Save…", "Save the settings, marks and decisions.", self._ask_save)
        self.export = button(
            "Export…", "Write the rasters, the regions and a report to a folder.", self._ask_export
        )
        self.recover = button(
            "Recover the last unsaved review",
            "Go on with the review that was last autosaved. Open lists older ones.",
            self._recover_last,
        )
        self.entries = QMenu(self)
        self.entries.aboutToShow.connect(self._list_entries)
        self.open.setMenu(self.entries)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.recover)
        layout.addWidget(row(self.open, self.save, self.export, widget.recipe))

    def enable(self, busy: bool, has_map: bool) -> None:
        self.open.setEnabled(not busy)
        self.save.setEnabled(has_map and not busy)
        self.export.setEnabled(has_map and not busy)
        self.recover.setVisible(not (busy or has_map) and bool(unsaved_reviews()))

    def _list_entries(self) -> None:
        self.entries.clear()
        self._add("Open a review…", self._ask_open)
        self._add("Apply a review to these dates…", self._ask_apply)
        if unsaved := [p for p in unsaved_reviews() if p != self._widget.autosave.path]:
            self.entries.addSeparator()
            for path in unsaved[:_MOST_LISTED]:
                name = path.stem.replace("&", "&&")
                self._add(f"Recover {name}", partial(self._widget.open, path))
            folder: QUrl = QUrl.fromLocalFile(str(autosave_folder()))
            self._add("Show the autosave folder", partial(QDesktopServices.openUrl, folder))

    def _add(self, text: str, slot: Any) -> None:
        self.entries.addAction(text).triggered.connect(plain_slot(slot))  # type: ignore[union-attr]

    def _recover_last(self) -> None:
        for path in unsaved_reviews()[:1]:
            self._widget.open(path)

    def _folder(self) -> str:
        return str(self._widget.path.parent) if self._widget.path else ""

    def _ask_open(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a review", self._folder(), _FILTER)[0]:
            self._widget.open(name)

    def _ask_apply(self) -> None:
        title = "Apply a review of another pair from the same sensor"
        if name := QFileDialog.getOpenFileName(self, title, self._folder(), _FILTER)[0]:
            self._widget.apply(name)

    def _ask_save(self) -> None:
        suggestion = self._widget.path or title_of(self._widget.session.snapshot()) + SUFFIX
        name = QFileDialog.getSaveFileName(self, "Save the review", str(suggestion), _FILTER)[0]
        if name and not name.lower().endswith(SUFFIX):  # The dialog asked about another name.
            name += SUFFIX
            if Path(name).exists() and not self._may_replace(Path(name).name):
                return
        if name:
            self._widget.save(name)

    def _ask_export(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Export to a folder", self._folder()):
            present = [name for name in CHANGE_FILES if Path(folder, name).exists()]
            if not present or self._may_replace(", ".join(present)):
                self._widget.export(folder, overwrite=bool(present))

    def _may_replace(self, names: str) -> bool:
        answer = QMessageBox.question(self, "Replace?", f"Replace {names}?")
        return answer == QMessageBox.StandardButton.Yes
