"""The Open raster widget: any file that the tools read, with a choice of bands."""

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QLineEdit, QWidget

from napari_proximal._core import size_text
from napari_proximal.gui._files._display import band_labels, natural_colours
from napari_proximal.gui._files._layers import has_channels, raster_layer, raster_layers
from napari_proximal.gui._parts import (
    Note,
    Panel,
    TickList,
    Worker,
    add_row,
    button,
    form_layout,
    narrow,
    row,
    show_row,
)
from napari_proximal.io import RGB, Raster, code_bands, open_raster, series_in

_COLOUR, _BANDS = "Three bands as colour", "Chosen bands on a slider"
_CHANNELS = "A layer for each channel"


class OpenRaster(Panel):
    """Open one file, or one file for each band, and choose which bands to show."""

    page = "files.md"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.raster: Raster | None = None
        self.paths: Sequence[str] = ()
        self._nodata_read = ""
        self.worker = Worker(self)
        self.summary = Note("Choose one image, or several files that are the bands of one.")
        self.series = narrow(QComboBox())
        self.mode = narrow(QComboBox())
        self.nodata = QLineEdit()
        self.nodata.setPlaceholderText("auto")
        self.menus = [narrow(QComboBox()) for _ in RGB]
        self.bands = TickList()
        self.bands.setToolTip("The tools work on all the ticked bands together.")
        self.bands.setWordWrap(True)
        self.bands.setSpacing(2)
        self.bands.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.bands.setResizeMode(TickList.ResizeMode.Adjust)
        self.ticks = row(
            button("All", "Tick every band.", self.bands.tick_all),
            button("None", "Untick every band.", self.bands.tick_none),
        )
        self.open = button("Open", "Add a layer. Pixels are read as they are shown.", self._open)
        self.open.setObjectName("primary")
        self.note = Note()

        form = QWidget()
        rows = form_layout(form)
        add_row(rows, "Image", self.series, "One of the file's series, positions or variables.")
        add_row(
            rows,
            "No data",
            self.nodata,
            "A value that marks missing pixels, such as 0 or -9999. Left empty, it is the file's "
            "own, or that of a collar around the scene. Type none to take every value for data.",
        )
        add_row(rows, "Show", self.mode, "A colour picture, or any number of bands.")
        for name, menu in zip(RGB, self.menus, strict=True):
            add_row(rows, name.capitalize(), menu, f"The band to show as {name}.")
        choose = row(
            button("Choose files…", "TIFF, CZI, ND2, LIF, NetCDF, FITS, JPEG…", self._browse),
            button("Folder…", "Planes, bands, a product, DICOM or OME-Zarr.", self._browse_folder),
        )
        for widget in choose, self.summary, form, self.bands, self.ticks:
            self.body.addWidget(widget)
        self.footer.addWidget(self.note)
        self.footer.addWidget(row(self.open, self.manual_button()))
        self.mode.currentIndexChanged.connect(self._show_controls)
        self.series.activated.connect(self._reread_series)
        self.nodata.editingFinished.connect(self._reread)
        self.worker.failed.connect(self.note.fail)
        self._show_controls()

    def choose(self, paths: Sequence[str]) -> None:
        """Read the headers of these files, and offer their bands."""
        self.raster, self.paths = None, paths
        self.series.clear()
        self._show_controls()
        only = paths[0] if len(paths) == 1 else None
        self.worker.start(lambda _: series_in(f"{only}#") if only else {}, self._offer_series)

    def _offer_series(self, choices: dict[str, str]) -> None:
        for name, line in choices.items():
            self.series.addItem(line, name)
        if choices and (view := self.series.view()):
            view.setMinimumWidth(view.sizeHintForColumn(0) + 24)
        self._reread_series()

    def _read(self, done: Callable[[Raster], None]) -> None:
        """Open the files with the nodata that is typed now."""
        paths = self.series.currentData() or (self.paths if self.paths[1:] else self.paths[0])
        text = self.nodata.text()
        typed = text.strip().lower().replace("−", "-").replace(",", ".")
        nodata: Any = typed or "auto"

        def take(raster: Raster) -> None:
            self.raster, self._nodata_read = raster, text
            self._summarise(raster)
            self.note.say(" ".join(raster.notes), "warning")
            done(raster)

        self.worker.start(lambda _: open_raster(paths, nodata=nodata), take)

    def _reread(self) -> None:
        if self.paths and self._nodata_read != self.nodata.text():
            self._read(self._show_controls if self.raster else self._offer)

    def _reread_series(self, _: Any = None) -> None:
        self.raster = None
        self._show_controls()
        self._read(self._offer)

    def _browse_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Open a folder as one image"):
            self.choose([folder])

    def _browse(self) -> None:
        if paths := QFileDialog.getOpenFileNames(self, "Open raster")[0]:
            self.choose(paths)

    def _offer(self, raster: Raster) -> None:
        names = band_labels(raster.profile, raster.bands)
        self.bands.clear()
        for band, name in enumerate(names):
            self.bands.add(name, band)
        natural = natural_colours(raster.profile)
        # Sensors number their bands from blue to red.
        for menu, band in zip(self.menus, natural or (2, 1, 0), strict=True):
            menu.clear()
            menu.addItems(names)
            menu.setCurrentIndex(band)
            if view := menu.view():
                view.setMinimumWidth(view.sizeHintForColumn(0) + 24)
        modes = {_CHANNELS: has_channels(raster), _COLOUR: raster.bands >= 3, _BANDS: True}
        self.mode.clear()
        self.mode.addItems([mode for mode, applies in modes.items() if applies])
        if not has_channels(raster):
            self.mode.setCurrentText(_COLOUR if natural and raster.bands == 3 else _BANDS)
        self._show_controls()

    def _summarise(self, raster: Raster) -> None:
        place, nodata = raster.georeference, raster.profile.nodata
        system = place.system.to_authority() if place and place.on_globe else None
        facts = [
            f"{size_text(raster.stack + raster.size)} pixels",
            f"{raster.bands} {'bands' if raster.bands > 1 else 'band'} of {raster.stored}",
            *([":".join(system)] if system else []),
            *([] if nodata is None else [f"nodata {nodata:g}"]),
        ]
        self.summary.say(", ".join(facts))

    def _show_controls(self, _: Any = None) -> None:
        count = self.raster.bands if self.raster else 0
        colour = count >= 3 and self.mode.currentText() == _COLOUR
        show_row(self.series, self.series.count() > 1)
        show_row(self.mode, count > 1 and self.mode.count() > 1)
        for menu in self.menus:
            show_row(menu, colour)
        for widget in self.bands, self.ticks:
            widget.setVisible(count > 1 and not colour)
        self.open.setEnabled(count > 0)

    def _open(self) -> None:
        assert self.raster
        if self._nodata_read != self.nodata.text():
            self._read(lambda _: self._open())
            return
        colour = self.mode.currentText() == _COLOUR
        bands = (
            [menu.currentIndex() for menu in self.menus] if colour else list(self.bands.ticked())
        )
        if not bands:
            self.note.fail("Tick at least one band.")
            return
        chosen = self.raster.select(bands)
        try:
            if self.mode.currentText() == _CHANNELS or (code_bands(chosen) and not colour):
                layers = raster_layers(chosen, self.viewer)
            else:
                layers = [raster_layer(chosen, self.viewer, colour)]
            for data, options, kind in layers:
                getattr(self.viewer, f"add_{kind}")(data, **options)
        except ValueError as error:
            self.note.fail(str(error))
        else:
            self.note.say(" ".join(chosen.notes), "warning")
