"""The Run on a folder widget: saved steps for each image of a folder, as `run` applies them."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QColor, QDesktopServices
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from napari_proximal._catalog import find_tool
from napari_proximal._core import CancelledError, count_text
from napari_proximal._running.files import (
    Batch,
    BatchEntry,
    FileOptions,
    FilePair,
    Sites,
    images_in,
    pair_up,
    series_sites,
    tally,
)
from napari_proximal.gui._frame._results import RECIPE_FILTER, chain_of
from napari_proximal.gui._layers import path_of, record_of
from napari_proximal.gui._parts import (
    Job,
    Note,
    Panel,
    RunBar,
    Worker,
    add_row,
    button,
    form_layout,
    narrow,
    row,
    show_row,
    wrapped,
)
from napari_proximal.io import SUFFIX, Chain, Recipe, expand, load_review

NAME = "Run on a folder"
_NO_STEPS = "Take the steps that made the selected result, or open a recipe or a review."
_OPENS = "Recipes, which run in order of name; or a review, whose teaching maps each site."
_FILTER = f"Recipes and reviews (*.json *{SUFFIX});;{RECIPE_FILTER}"


class RunOnFolder(Panel):
    """Results go to files, not to layers. A run that was stopped goes on where it left off."""

    page = "command-line.md"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.chain: Chain | None = None
        self.lesson: Path | None = None
        self._is_of_series = False
        self.entries: list[BatchEntry] = []
        self._results, self._folder, self._suggested = Path(), Path(), ""
        self.worker = Worker(self)
        self.bar = RunBar(self.worker)
        self.bar.run.setToolTip("Apply the steps to each image that is not done yet.")
        self.bar.cancel.setToolTip("Stop now. The files that are done stay, and Resume goes on.")
        self.bar.buttons.addWidget(self.manual_button())
        self.bar.run.clicked.connect(self.run)
        self.steps, self.found = Note(_NO_STEPS), Note(faint=True)
        self.pairs, self.list = QListWidget(), QListWidget()
        for lines in (self.pairs, self.list):
            lines.setWordWrap(True)
            lines.setSpacing(2)
        self.pairs.setMaximumHeight(110)
        self.pairs.setToolTip("The dates that Run will compare, the earlier first.")
        self.pairs.hide()
        self._pairing = Worker(self)
        self._pairing.failed.connect(self.bar.fail)
        self.images, self.out = QLineEdit(), QLineEdit()
        self.images.setPlaceholderText("A folder, or scans/*.tif")
        self.format = narrow(QComboBox(), Batch.FORMATS)
        self.replace = QCheckBox("Replace them")
        self.list.setToolTip("What became of each image. Failures come first.")
        self.show_folder = button("Show the results' folder", "Open it on the desktop.", self._show)
        self.show_folder.setEnabled(False)

        self._controls = QWidget()
        rows = form_layout(self._controls)
        take = button("From layer", "The steps that made the selected layer.", self.take_selected)
        load = button("Open…", _OPENS, self._ask_recipes)
        add_row(rows, "Steps", row(take, load), "What is done to each image.")
        rows.addRow(self.steps)
        add_row(rows, "Images", self._with_browser(self.images), "They are never changed.")
        rows.addRow(self.found)
        add_row(rows, "Results in", self._with_browser(self.out), "It is made if need be.")
        add_row(rows, "Format", self.format, "tif keeps every value, and all that is known of it.")
        tooltip = "Files of the same names that other steps made. Else each counts as a failure."
        add_row(rows, "Older results", self.replace, tooltip)
        self.body.addWidget(self._controls)
        self.body.addWidget(self.pairs)
        self.body.addWidget(self.list, 1)
        self.footer.addWidget(self.bar)
        self.footer.addWidget(self.show_folder)
        self.worker.busy_changed.connect(self._controls.setDisabled)
        self.images.textChanged.connect(self._follow_images)
        self.out.textChanged.connect(self._start_afresh)
        self.format.currentIndexChanged.connect(self._start_afresh)
        self.theme_changed.connect(self._colour_all)
        layer = self.viewer.layers.selection.active
        if layer is not None and record_of(layer).steps:
            self.take_selected()

    def set_chain(self, chain: Chain, lesson: Path | None = None) -> None:
        """Take these steps, and suggest the folder of an open image if none is chosen."""
        if self.worker.busy:
            raise ValueError("A folder is being run. Wait for it, or cancel it.")
        self._is_of_series = lesson is not None and load_review(lesson).is_series
        self.chain, self.lesson = chain, lesson
        kind = "series, each a folder or a stack," if self._is_of_series else "pairs"
        self.steps.say(f"Map {kind} as {lesson.name} teaches." if lesson else str(chain))
        show_row(self.format, not self._compares)
        self._follow_images()
        paths = [Path(path) for layer in self.viewer.layers if (path := path_of(layer))]
        if paths and not self.images.text():
            self.images.setText(str(paths[0].parent))

    def take_selected(self) -> None:
        with self.bar.reporting():
            self.set_chain(chain_of(self.viewer.layers.selection.active))

    def load(self, paths: Sequence[str | Path]) -> None:
        with self.bar.reporting():
            if len(paths) == 1 and Path(paths[0]).suffix.lower() == SUFFIX:
                self.set_chain(Chain([Recipe("detect_changes", {})]), Path(paths[0]))
            else:
                self.set_chain(Chain.load(*paths))

    def run(self) -> None:
        with self.bar.reporting():
            images, out = self.images.text().strip(), self.out.text().strip()
            if self.chain is None:
                raise ValueError(_NO_STEPS)
            if not images or not out:
                raise ValueError("Choose the folder of the images, and one for the results.")
            if not self._images_found():
                expand(images)  # It says why there are none.
            options = FileOptions(overwrite=self.replace.isChecked())
            make: Any = partial(Batch, self.chain, format=self.format.currentText())
            make = make if self.lesson is None else partial(Sites, self.lesson)
            make = partial(make, [images], Path(out), options)
            self.entries = []
            self.list.clear()
            self.worker.start(partial(self._work, make), self._finish)

    def _work(self, make: Any, job: Job) -> Batch:
        batch: Batch = make()
        with suppress(CancelledError):
            batch.run(job, partial(job.post, self._add))
        return batch

    def _add(self, entry: BatchEntry) -> None:
        name = " and ".join(os.path.relpath(name, self._folder) for name in entry.inputs)
        if entry.failure:
            cause = entry.failure.replace(" and ".join(entry.inputs), name, 1)
            advice = "Choose another name, or ask to --overwrite it"
            item = QListWidgetItem(f"Failed: {cause.replace(advice, 'Tick Replace them')}")
        else:
            words = ["done.", *entry.written.warnings] if entry.written else ["done before."]
            item = QListWidgetItem(f"{name}: {' '.join(words)}")
            item.setToolTip(wrapped(str(entry.written)) if entry.written else "")
        # Failures, then results with a warning, then the rest, each in the order of the files.
        at = sum(_rank(other) <= _rank(entry) for other in self.entries)
        self.entries.insert(at, entry)
        self.list.insertItem(at, item)
        self._colour(at)

    def _colour(self, at: int) -> None:
        item: Any = self.list.item(at)
        inks = self.colours.error, self.colours.warning, self.colours.text
        item.setForeground(QColor(inks[_rank(self.entries[at])]))

    def _colour_all(self) -> None:
        for at in range(len(self.entries)):
            self._colour(at)

    def _finish(self, batch: Batch) -> None:
        left, failed = len(batch.groups) - len(self.entries), any(e.failure for e in self.entries)
        words = [tally(self.entries), *filter(None, [batch.summary]), *batch.warnings]
        if left:
            words.insert(0, f"Cancelled with {left} to go.")
        self.bar.say(" ".join(words), "warning" if left or failed else "info")
        self.bar.run.setText("Resume" if left else "Try the failures again" if failed else "Run")
        self._results = batch.out
        self.show_folder.setEnabled(batch.out.is_dir())

    def _start_afresh(self) -> None:
        self.bar.run.setText("Run")
        self.bar.say("")

    def _follow_images(self) -> None:
        self._start_afresh()
        text, found = self.images.text().strip(), self._images_found()
        self._pairing.drop()
        self.pairs.clear()
        self.pairs.hide()
        if not found:
            self.found.say("No image is there." if text else "")
            return
        self.found.say(f"{count_text(len(found), 'site' if self._is_of_series else 'image')}.")
        self._folder = folder = Path(os.path.commonpath([path.absolute().parent for path in found]))
        if self._is_of_series:
            self.pairs.addItems([os.path.relpath(site, folder) for site in found])
            self.pairs.show()
        elif self._compares:
            self._pairing.start(lambda _: pair_up([text])[0], partial(self._list_pairs, folder))
        if self.out.text() in ("", self._suggested):
            self._suggested = str(folder / "results")
            self.out.setText(self._suggested)

    @property
    def _compares(self) -> bool:
        return self.chain is not None and find_tool(self.chain.steps[-1].tool).compares

    def _images_found(self) -> list[Path]:
        """Dates may also lie in the folders of the one that is named."""
        with suppress(ValueError, OSError):
            if text := self.images.text().strip():
                if self._is_of_series:
                    sites = series_sites([text], Path(self.out.text().strip()))
                    return list(map(Path, sites))
                found = map(Path, images_in(text)) if self._compares else expand(text)
                return [path for path in found if path.exists()]
        return []

    def _list_pairs(self, folder: Path, pairs: list[FilePair]) -> None:
        for before, after, reason in pairs:
            names = os.path.relpath(before, folder), os.path.relpath(after, folder)
            self.pairs.addItem(str(FilePair(*names, reason)))
        self.pairs.show()

    def _with_browser(self, line: QLineEdit) -> QWidget:
        browse = button("…", "Choose a folder.", partial(self._ask_folder, line))
        browse.setFixedWidth(28)
        return row(line, browse)

    def _ask_folder(self, line: QLineEdit) -> None:
        start = line.text() or self.images.text()
        if name := QFileDialog.getExistingDirectory(self, "Choose a folder", start):
            line.setText(name)

    def _ask_recipes(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Open recipes or a review", "", _FILTER)[0]:
            self.load(sorted(names))

    def _show(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._results.absolute())))


def _rank(entry: BatchEntry) -> int:
    return 0 if entry.failure else 1 if entry.written and entry.written.warnings else 2
