"""Choosing a PSF: a model, a layer or a file, with its picture."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QComboBox, QDoubleSpinBox, QFileDialog, QGridLayout, QLabel, QWidget

from napari_proximal._core import Array, size_text
from napari_proximal.gui._frame._task import Reader
from napari_proximal.gui._layers import (
    Drawing,
    LayerChoice,
    Source,
    drawn_line,
    path_of,
    read_layer,
    serves,
)
from napari_proximal.gui._parts import Note, Panel, Worker, button, narrow, row, wrapped
from napari_proximal.restoration import PSF_MODELS, is_psf_model, psf_from_model

_SIDE = 54
_EDGE_MARGIN = 64


class PsfPicker(QWidget):
    """The PSF of the layer chosen in `image`. `none` names the choice of no blur, if any."""

    changed = Signal()

    def __init__(self, panel: Panel, image: LayerChoice, none: str | None = None) -> None:
        super().__init__()
        self._viewer, self._image = panel.viewer, image
        self._loaded: Array | None = None
        self._is_chosen = False
        self.path: Path | None = None
        self.kind = narrow(QComboBox())
        if none is not None:
            self.kind.addItem(none, "none")
        for name in PSF_MODELS:
            self.kind.addItem(name.capitalize(), name)
        self.kind.addItem("From a layer", "layer")
        self.kind.addItem("From a file", "file")
        self.numbers = QDoubleSpinBox(), QDoubleSpinBox()
        self.layers = LayerChoice(panel, none="Choose a layer", prefer=self._score)
        self.browse = button("Open…", "A PSF as a table of numbers or an image file.", self._ask)
        self.measure = button(
            "Edge",
            "Measure the width: draw a line along or across a straight, slightly slanted edge "
            "that is sharp in the real scene.",
            self._start_measuring,
        )
        self.picture = QLabel()
        self.picture.setFixedSize(_SIDE, _SIDE)
        self.note = Note()
        self._details = row(*self.numbers, self.measure, self.layers, self.browse)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.kind, 0, 0)
        layout.addWidget(self._details, 1, 0)
        layout.addWidget(self.picture, 0, 1, 2, 1)
        layout.addWidget(self.note, 2, 0, 1, 2)
        layout.setColumnStretch(0, 1)

        self._painter, self._worker = Worker(self), Worker(self)
        self._worker.failed.connect(self._fail)
        self._painter.failed.connect(self._fail)
        self.edge = Drawing(panel, "Edge", "add_line")
        self.edge.drawn.connect(self._measure)
        for box in self.numbers:
            box.setKeyboardTracking(False)
            box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
            box.setStyleSheet("min-width: 36px; padding: 1px 2px")
            box.valueChanged.connect(self._redraw)
        self.kind.currentIndexChanged.connect(self._show_kind)
        self.kind.activated.connect(self._note_choice)
        self.layers.changed.connect(self._follow_layers)
        image.changed.connect(self.layers.refresh)
        self._show_kind()
        self._follow_layers()

    def reader(self, source: Source | None = None) -> Reader:
        kind = self.kind.currentData()
        if kind == "layer":
            psf = read_layer(self.layers.require("the layer of the PSF"), self._viewer, "volume")
            return lambda _: psf.array().mean(axis=-1) if psf.rgb else psf.array()
        if kind == "file" and self._loaded is None:
            raise ValueError("Open the file of the PSF, or choose a model.")
        value: Any = self._loaded if kind == "file" else None
        if kind in PSF_MODELS:
            boxes = self.numbers[: len(PSF_MODELS[kind].labels)]
            value = f"{kind}:{','.join(f'{box.value():g}' for box in boxes)}"
        return lambda _: value

    def set(self, value: Any) -> None:
        """Take a model, an array or None, as a tool would."""
        self._is_chosen = True
        if isinstance(value, str) and is_psf_model(value):
            drawn = psf_from_model(value)
            name, _, rest = (part.strip() for part in value.lower().partition(":"))
            numbers = [*map(float, rest.split(","))]
            fits = len(numbers) == len(PSF_MODELS[name].labels)
            if fits and all(n == round(n, 2) and abs(n) <= 180 for n in numbers):
                self._select(name)
                for box, number in zip(self.numbers, numbers, strict=False):
                    box.setValue(number)
                return
            value = drawn
        if value is not None:
            self._hold(None, np.asarray(value, dtype=float))
        elif self.kind.findData("none") >= 0:
            self._select("none")

    def open(self, path: str | Path) -> None:
        """Read the PSF from a file."""
        from napari_proximal.io import read_psf

        self._is_chosen = True
        self._worker.start(lambda _: read_psf(path), lambda psf: self._hold(Path(path), psf))

    def value(self) -> Any:
        """The PSF, as a tool takes it."""
        read: Any = self.reader()
        return read(None)

    def file(self) -> str | None:
        if self.kind.currentData() == "layer" and self.layers.layer is not None:
            return path_of(self.layers.layer)
        return str(self.path) if self.path and self.kind.currentData() == "file" else None

    def _score(self, layer: Layer) -> float:
        return serves(layer, "psf", self._image.layer)

    def _note_choice(self) -> None:
        self._is_chosen = True

    def _select(self, kind: str) -> None:
        self.kind.setCurrentIndex(self.kind.findData(kind))

    def _follow_layers(self) -> None:
        if not self._is_chosen:
            self._select(self.kind.itemData(0) if self.layers.layer is None else "layer")
        self._redraw()

    def _hold(self, path: Path | None, psf: Array) -> None:
        self.path, self._loaded = path, psf
        name = "From the recipe" if path is None else path.name
        self.browse.setText(self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 120))
        self._select("file")
        self._redraw()

    def _show_kind(self) -> None:
        kind = self.kind.currentData()
        labels, defaults = PSF_MODELS[kind][1:] if kind in PSF_MODELS else ((), ())
        for index, box in enumerate(self.numbers):
            box.setVisible(index < len(labels))
            if index < len(labels):
                is_angle = labels[index] == "Angle"
                box.blockSignals(True)
                box.setRange(-180 if is_angle else 0, 180)
                box.setSingleStep(5 if is_angle else 0.1)
                box.setSuffix("°" if is_angle else " px")
                box.setValue(defaults[index])
                box.blockSignals(False)
                box.setToolTip(f"{labels[index]} of the blur" + ", anticlockwise" * is_angle)
        self.measure.setVisible(kind == "gaussian")
        self.layers.setVisible(kind == "layer")
        self.browse.setVisible(kind == "file")
        for widget in (self._details, self.picture):
            widget.setVisible(kind != "none")
        self._redraw()

    def _redraw(self) -> None:
        self.note.say("")
        self.changed.emit()
        try:
            read: Any = self.reader()
        except ValueError:
            self._painter.drop()
            self.picture.clear()
        else:
            self._painter.start(lambda _: _thumbnail(read(None)), self._show_picture)

    def _show_picture(self, drawn: tuple[bytes, str]) -> None:
        image = QImage(drawn[0], _SIDE, _SIDE, _SIDE, QImage.Format.Format_Grayscale8)
        self.picture.setPixmap(QPixmap.fromImage(image.copy()))
        self.picture.setToolTip(wrapped(f"The PSF, {drawn[1]} pixels."))

    def _fail(self, message: str) -> None:
        self.note.say(message, "error")

    def _ask(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a PSF")[0]:
            self.open(name)

    def _start_measuring(self) -> None:
        if self._image.layer is None:
            self._fail("Choose an image first.")
            return
        self.edge.start(read_layer(self._image.layer, self._viewer))
        self.note.say("Draw a line on a straight edge.")

    def _measure(self) -> None:
        from napari_proximal.restoration import edge_width

        if self._image.layer is None:
            return
        source = read_layer(self._image.layer, self._viewer)
        try:
            line = drawn_line(self.edge.layer, source)
        except ValueError as error:
            self._fail(str(error))
            return
        low = np.maximum(line.min(axis=0) - _EDGE_MARGIN, 0).astype(int)
        high = np.maximum(line.max(axis=0) + _EDGE_MARGIN, 1).astype(int)
        part = source.crop((slice(low[0], high[0]), slice(low[1], high[1])))
        self._worker.start(
            lambda _: edge_width(part.array(), line - low, channel_axis=part.channel_axis),
            self._show_width,
        )

    def _show_width(self, width: float) -> None:
        self.set(f"gaussian:{width:.2f}")
        self.edge.remove()
        self.note.say(f"The edge is blurred by {width:.2f} px.")


def _thumbnail(psf: Any) -> tuple[bytes, str]:
    """A square picture of a PSF, and its size."""
    if psf is None or isinstance(psf, str):
        psf = np.ones((1, 1)) if psf is None else psf_from_model(psf)
    flat = np.nan_to_num(np.atleast_2d(np.asarray(psf, dtype=float)), posinf=0)
    flat = np.maximum(flat.reshape(-1, *flat.shape[-2:]).max(axis=0), 0)
    side = max(*flat.shape, 13) + 2
    before = (side - np.array(flat.shape)) // 2
    padded = np.pad(flat, np.column_stack([before, side - before - flat.shape]))
    picked = ((np.arange(_SIDE) + 0.5) * side / _SIDE).astype(int)
    # The square root brings out the faint skirt, which matters as much as the peak.
    shades = 255 * np.sqrt(padded[np.ix_(picked, picked)] / (flat.max() or 1))
    return shades.astype(np.uint8).tobytes(), size_text(np.shape(psf))
