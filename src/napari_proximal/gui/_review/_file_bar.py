"""The buttons and dialogs that open, save and export a review."""

import time
from pathlib import Path
from typing import Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QMenu, QMessageBox, QWidget

from napari_proximal.gui._parts import add_action, button, row, vertical, wrapped
from napari_proximal.gui._review._areas import ask_for_polygons
from napari_proximal.gui._review._autosave import autosave_folder, title_of, unsaved_reviews
from napari_proximal.io import CHANGE_FILES, SUFFIX

_FILTER = f"Reviews (*{SUFFIX})"
_MOST_LISTED = 10


class FileBar(QWidget):
    """Asks for names, and hands them to the widget's `open`, `apply`, `save` and `export`."""

    def __init__(self, widget: Any) -> None:
        super().__init__()
        self._widget = widget
        self.open = button(
            "Open ▾", "Open, recover or apply a review; or open footprints to review."
        )
        self.save = button("Save…", "Save the settings, marks and decisions.", self._save)
        self.export = button("Export ▾", "Write the rasters, the regions and a report to a folder.")
        self.exports = QMenu(self)
        add_action(self.exports, "Accepted and pending regions…", self._ask_export, False)
        add_action(self.exports, "Accepted regions only…", self._ask_export, True)
        add_action(self.exports, "A map, as a figure…", widget.show_figure)
        self.exports.addSeparator()
        add_action(self.exports, "Save the review as…", self._ask_save)
        self.export.setMenu(self.exports)
        self.recover = button(
            "Recover the last unsaved review",
            "Go on with the review that was last autosaved. Open lists older ones.",
            self._recover_last,
        )
        self._offered: Path | None = None
        self.resume = button(
            "Recover this review's unsaved work",
            "Go on from its autosave. The file stays as it is until you save.",
            self._recover_offered,
        )
        self.resume.hide()
        self.entries = QMenu(self)
        self.entries.aboutToShow.connect(self._list_entries)
        self.open.setMenu(self.entries)
        buttons = row(self.open, self.save, self.export, widget.recipe)
        vertical(self, self.recover, self.resume, buttons)

    def enable(self, busy: bool, has_map: bool) -> None:
        self.open.setEnabled(not busy)
        self.save.setEnabled(has_map and not busy)
        self.save.setText("Save" if self._widget.path else "Save…")
        self.resume.setEnabled(not busy)
        self.export.setEnabled(has_map and not busy)
        self.recover.setVisible(not (busy or has_map) and bool(unsaved_reviews()))

    def offer(self, autosaves: list[Path]) -> list[str]:
        """Offer the newest of a review's autosaves, and return what there is to say of them."""
        self._offered = next((path for path in unsaved_reviews() if path in autosaves), None)
        self.resume.setVisible(self._offered is not None)
        if self._offered is not None:
            when = time.strftime("%Y-%m-%d %H:%M", time.localtime(self._offered.stat().st_mtime))
            return [f"An autosave of {when} has work that this file lacks. Recover takes it up."]
        if any(path.exists() for path in autosaves):
            return ["Another window has unsaved work on this review."]
        return []

    def _list_entries(self) -> None:
        self.entries.clear()
        add_action(self.entries, "Open a review…", self._ask_open)
        add_action(self.entries, "Apply a review to these dates…", self._ask_apply)
        if self._widget.session.is_series:
            add_action(self.entries, "Add dates to this series…", self._ask_dates)
        if self._widget.session.state is not None:
            self.entries.addSeparator()
            add_action(self.entries, "Review footprints or parcels instead…", self._ask_footprints)
        if unsaved := unsaved_reviews():
            self.entries.addSeparator()
            for path in unsaved[:_MOST_LISTED]:
                name = path.stem.replace("&", "&&")
                add_action(self.entries, f"Recover {name}", self._widget.open, path)
            folder: QUrl = QUrl.fromLocalFile(str(autosave_folder()))
            add_action(self.entries, "Show the autosave folder", QDesktopServices.openUrl, folder)

    def _recover_last(self) -> None:
        if unsaved := unsaved_reviews():
            self._widget.open(unsaved[0])
        else:  # Another window has taken it up since.
            self.recover.hide()

    def _recover_offered(self) -> None:
        self._widget.open(self._offered)

    def _folder(self) -> str:
        return str(self._widget.path.parent) if self._widget.path else ""

    def _ask_open(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a review", self._folder(), _FILTER)[0]:
            self._widget.open(name)

    def _ask_dates(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Dates to add", self._folder())[0]:
            self._widget.add_dates(names)

    def _ask_apply(self) -> None:
        title = "Apply a review of another site from the same sensor"
        if name := QFileDialog.getOpenFileName(self, title, self._folder(), _FILTER)[0]:
            self._widget.apply(name)

    def _save(self) -> None:
        if self._widget.path:
            self._widget.save(self._widget.path)
        else:
            self._ask_save()

    def _ask_save(self) -> None:
        suggestion = self._widget.path or title_of(self._widget.session.state.snapshot()) + SUFFIX
        name = QFileDialog.getSaveFileName(self, "Save the review", str(suggestion), _FILTER)[0]
        if name and not name.lower().endswith(SUFFIX):  # The dialog asked about another name.
            name += SUFFIX
            if Path(name).exists() and not self._may_replace(Path(name).name):
                return
        if name:
            self._widget.save(name)

    def _ask_footprints(self) -> None:
        if name := ask_for_polygons(self, "Footprints or parcels"):
            self._widget.take_footprints(name)

    def _ask_export(self, accepted_only: bool) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Export to a folder", self._folder()):
            present = [name for name in CHANGE_FILES if Path(folder, name).exists()]
            if not present or self._may_replace(", ".join(present)):
                self._widget.export(folder, accepted_only=accepted_only, overwrite=bool(present))

    def _may_replace(self, names: str) -> bool:
        answer = QMessageBox.question(self, "Replace?", wrapped(f"Replace {names}?"))
        return answer == QMessageBox.StandardButton.Yes
