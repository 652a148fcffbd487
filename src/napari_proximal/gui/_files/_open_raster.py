"""The Open raster widget: any file that the tools read, with a choice of bands."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QListWidget, QListWidgetItem, QWidget

from napari_proximal._core import size_text
from napari_proximal.gui._files._reader import raster_layer
from napari_proximal.gui._parts import (
    Note,
    Panel,
    Worker,
    add_row,
    button,
    form_layout,
    row,
    show_row,
)
from napari_proximal.io import RGB, Raster, open_raster

_COLOUR, _BANDS = "Three bands as colour", "Chosen bands on a slider"


class OpenRaster(Panel):
    """Open one file, or one file for each band, and choose which bands to show."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.raster: Raster | None = None
        self.worker = Worker(self)
        self.summary = Note("Choose one image, or several files that are the bands of one.")
        self.mode = QComboBox()
        self.mode.addItems([_COLOUR, _BANDS])
        self.menus = [QComboBox() for _ in RGB]
        self.bands = QListWidget()
        self.bands.setToolTip("The tools work on all the ticked bands together.")
        self.ticks = row(
            button("All", "Tick every band.", self._tick_all),
            button("None", "Untick every band.", self._tick_none),
        )
        self.open = button("Open", "Add a layer. Pixels are read as they are shown.", self._open)
        self.open.setObjectName("primary")
        self.note = Note()

        form = QWidget()
        rows = form_layout(form)
        add_row(rows, "Show", self.mode, "A colour picture, or any number of bands.")
        for name, menu in zip(RGB, self.menus, strict=True):
            menu.setSizeAdjustPolicy(menu.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            add_row(rows, name.capitalize(), menu, f"The band to show as {name}.")
        choose = button("Choose files…", "GeoTIFF, JPEG 2000, ENVI, PNG, JPEG…", self._browse)
        for widget in choose, self.summary, form, self.bands, self.ticks:
            self.body.addWidget(widget)
        self.footer.addWidget(self.open)
        self.footer.addWidget(self.note)
        self.mode.currentIndexChanged.connect(self._show_controls)
        self.worker.failed.connect(self._fail)
        self._show_controls()

    def choose(self, paths: Sequence[str]) -> None:
        """Read the headers of these files, and offer their bands."""
        self.raster = None
        self._show_controls()
        self.worker.start(lambda _: open_raster(paths), self._offer)

    def _browse(self) -> None:
        if paths := QFileDialog.getOpenFileNames(self, "Open raster")[0]:
            self.choose(paths)

    def _offer(self, raster: Raster) -> None:
        self.raster, profile = raster, raster.profile
        labels = profile.band_names or [c if c in RGB else "" for c in profile.colours]
        names = [
            f"{k + 1}: {labels[k]}" if labels and labels[k] else f"Band {k + 1}"
            for k in range(raster.bands)
        ]
        self.bands.clear()
        for name in names:
            self.bands.addItem(QListWidgetItem(name))
        self._tick_all()
        known = set(RGB) <= set(profile.colours)
        for k, (colour, menu) in enumerate(zip(RGB, self.menus, strict=True)):
            menu.clear()
            menu.addItems(names)
            # Sensors number their bands from blue to red.
            menu.setCurrentIndex(profile.colours.index(colour) if known else 2 - k)
        self.mode.setCurrentText(_COLOUR if known and raster.bands == 3 else _BANDS)
        place = raster.georeference
        system = place.system.to_authority() if place and place.on_earth else None
        facts = [
            f"{size_text(raster.stack + raster.size)} pixels",
            f"{raster.bands} band{'s' * (raster.bands > 1)} of {raster.stored}",
            *([":".join(system)] if system else []),
        ]
        self.summary.say(", ".join(facts))
        self.note.say("")
        self._show_controls()

    def _show_controls(self, _: Any = None) -> None:
        count = self.raster.bands if self.raster else 0
        colour = count >= 3 and self.mode.currentText() == _COLOUR
        show_row(self.mode, count >= 3)
        for menu in self.menus:
            show_row(menu, colour)
        for widget in self.bands, self.ticks:
            widget.setVisible(count > 1 and not colour)
        self.open.setEnabled(count > 0)

    def _items(self) -> list[Any]:
        return [self.bands.item(k) for k in range(self.bands.count())]

    def _tick_all(self) -> None:
        for item in self._items():
            item.setCheckState(Qt.CheckState.Checked)

    def _tick_none(self) -> None:
        for item in self._items():
            item.setCheckState(Qt.CheckState.Unchecked)

    def _open(self) -> None:
        assert self.raster
        colour = self.mode.currentText() == _COLOUR
        states = (item.checkState() for item in self._items())
        ticked = [k for k, state in enumerate(states) if state == Qt.CheckState.Checked]
        bands = [menu.currentIndex() for menu in self.menus] if colour else ticked
        if not bands:
            self._fail("Tick at least one band.")
            return
        try:
            data, options, _ = raster_layer(self.raster.select(bands), self.viewer, colour)
            self.viewer.add_image(data, **options)
        except ValueError as error:
            self._fail(str(error))
        else:
            self.note.say("")

    def _fail(self, text: str) -> None:
        self.note.say(text, "error")
