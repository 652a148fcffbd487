"""Choosing a PSF: an estimate, a model, the optics, a layer or a file, with its picture."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QLabel,
    QWidget,
)

from napari_proximal._core import Remarks, listening, size_text, with_remarks
from napari_proximal._running import doubt_about, on_voxels, voxel_of
from napari_proximal.gui._frame._optics_form import OpticsForm, stated_optics, voxel_size
from napari_proximal.gui._frame._task import Reader
from napari_proximal.gui._layers import (
    Drawing,
    LayerChoice,
    Source,
    channels_of,
    drawn_line,
    path_of,
    read_image,
    read_layer,
    record_of,
    serves,
    set_pixel_size,
    stack_choices,
)
from napari_proximal.gui._parts import (
    Note,
    Panel,
    Worker,
    add_row,
    button,
    narrow,
    row,
    show_row,
    wrapped,
)
from napari_proximal.io import PixelSize, Profile, converted
from napari_proximal.restoration import PSF_MODELS, is_psf_model, psf_from_model
from napari_proximal.restoration import psf as psfs

_SIDE = 54
_EDGE_MARGIN = 64


class PsfPicker(QWidget):
    """The PSF of the layer chosen in `image`. `none` names the choice of no PSF, if any.

    If the tool `estimates`, that choice is to have it estimated.
    """

    changed = Signal()

    def __init__(
        self, panel: Panel, image: LayerChoice, none: str | None = None, estimates: bool = False
    ) -> None:
        super().__init__()
        self._viewer, self._image = panel.viewer, image
        self._loaded: Any = None
        self._loaded_voxel: tuple[float, ...] = ()
        self._estimate: Any = None
        self._stated: dict[str, Any] = {}
        self._is_chosen = False
        self.path: Path | None = None
        self.kind = narrow(QComboBox())
        if none is not None:
            self.kind.addItem(none, "estimate" if estimates else "none")
        for name in (*PSF_MODELS, *psfs.MICROSCOPES):
            self.kind.addItem(name.capitalize(), name)
        self.kind.addItem("From a layer", "layer")
        self.kind.addItem("From a file", "file")
        self.kind.setPlaceholderText("Choose…")
        self.numbers = QDoubleSpinBox(), QDoubleSpinBox()
        self.layers = LayerChoice(panel, none="Choose a layer", prefer=self._score)
        self.browse = button(
            "Open…",
            "A PSF as a table of numbers or an image file; or one for each channel.",
            self._ask,
        )
        self.region = button("Region", "Estimate the blur from a rectangle that you draw.")
        self.region.setCheckable(True)
        self.keep = button("Keep…", "Save this PSF in a file, to use it again.", self._ask_to_save)
        self.optics = OpticsForm()
        self.measure = button(
            "Edge",
            "Measure the width: draw a line along or across a straight, slightly slanted edge "
            "that is sharp in the real scene.",
            self._start_measuring,
        )
        self.picture = QLabel()
        self.picture.setFixedSize(_SIDE, _SIDE)
        self.note = Note()
        self._details = row(
            *self.numbers, self.measure, self.layers, self.browse, self.region, self.keep
        )
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.kind, 0, 0)
        layout.addWidget(self._details, 1, 0)
        layout.addWidget(self.picture, 0, 1, 2, 1)
        layout.setColumnStretch(0, 1)

        self._painter, self._worker = Worker(self), Worker(self)
        self._worker.failed.connect(self.note.fail)
        self._painter.failed.connect(self.note.fail)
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
        self.optics.changed.connect(self._redraw)
        self.optics.boxes["spacing"].editingFinished.connect(self.scale_image)
        image.changed.connect(self.layers.refresh)
        image.changed.connect(self._follow_image)
        self._show_kind()
        self._follow_image()

    def add_to(self, rows: QFormLayout, label: str, tooltip: str, at: int = -1) -> None:
        """Put the picker in a form, and under it the optics and the note."""
        add_row(rows, label, self, tooltip, at)
        for below, widget in enumerate((self.optics, self.note), 1):
            rows.insertRow(at + below if at >= 0 else -1, widget)
        self._show_kind()

    def reader(self, source: Source | None = None) -> Reader:
        kind = self.kind.currentData()
        if kind == "layer":
            psf = read_image(self.layers.require("the layer of the PSF"), self._viewer, "volume")
            return self._measured_reader(partial(_kernels, psf), voxel_size(psf), source)
        if kind == "file":
            if (loaded := self._loaded) is None:
                raise ValueError("Open the file of the PSF, or choose a model.")
            return self._measured_reader(lambda: loaded, self._loaded_voxel, source)
        if kind is None:
            doubt = doubt_about(self._stated) or "The blur of a stack cannot be estimated."
            raise ValueError(f"{doubt} Choose the PSF.")
        value: Any = None
        if kind in psfs.MICROSCOPES:
            pick = self._own_channel(source)
            value = psfs.optics_text(
                {
                    k: v if k in ("kind", "spacing") else pick(v)
                    for k, v in self.optics.values().items()
                }
            )
        elif kind in PSF_MODELS:
            boxes = self.numbers[: len(PSF_MODELS[kind].labels)]
            value = f"{kind}:{','.join(f'{box.value():g}' for box in boxes)}"
        return lambda _: value

    def _measured_reader(
        self, read: Callable[[], Any], voxel: tuple[float, ...], source: Source | None
    ) -> Reader:
        """Read a measured PSF on the image's voxels, and for the channels that are worked on."""
        pick, wanted = self._own_channel(source), self._stated.get("spacing", ())

        def resampled(_: Source) -> Any:
            psf = on_voxels(read(), voxel, wanted)
            return pick(psf) if isinstance(psf, list) else psf

        return resampled

    def _own_channel(self, source: Source | None) -> Callable[[Any], Any]:
        """A function that cuts a list for all channels down to `source`, if that is just one."""
        layer = self._image.layer
        if source is None or source.channels > 1 or layer is None:
            return lambda each: each
        channels = channels_of(layer, self._viewer)
        at, count = channels.index(layer), len(channels)
        return lambda each: each[at : at + 1] if len(each) == count else each

    @property
    def has_optics(self) -> bool:
        return self.kind.currentData() in psfs.MICROSCOPES

    @property
    def is_3d(self) -> bool:
        """Whether the PSF blurs across planes."""
        kind, layer = self.kind.currentData(), self.layers.layer
        if kind == "layer":
            return layer is not None and layer.ndim > 2 and layer.data.shape[layer.ndim - 3] > 1
        return self.has_optics or (kind == "file" and psfs.psf_axes(self._loaded) == 3)

    def scale_image(self) -> None:
        """Give the image the voxel that is typed, so that its results, bars and files have it."""
        layer, typed = self._image.layer, self.optics.voxel() if self.has_optics else ()
        if not typed or not isinstance(layer, Image) or record_of(layer).georeference:
            return
        source = read_image(layer, self._viewer, "volume")
        typed, own = typed[-source.ndim :], source.spacing[-source.ndim :][-len(typed) :]
        factor = source.pixel_size and converted(1, source.pixel_size.unit, "µm")
        if not (factor and np.allclose(typed, np.multiply(own, factor), rtol=1e-4, atol=0)):
            set_pixel_size([layer], PixelSize(typed, "µm"), self._viewer)
            self._stated |= {"spacing": typed}

    def show_estimate(self, psf: Any, is_final: bool = True) -> None:
        """Show what a run has found so far."""
        self._estimate = psf if is_final else None
        if self.kind.currentData() == "estimate":
            self.keep.setEnabled(self._estimate is not None)
            self._show_picture(None if psf is None else _thumbnail(psf))

    def set(self, value: Any) -> None:
        """Take a model, an array, one of either for each channel, or None, as a tool would."""
        self._is_chosen = True
        if psfs.is_optics(value):
            # What the layer states comes first, as for each file of a batch.
            optics = psfs.parse_optics(value)
            optics |= {
                k: v for k, v in self._stated.items() if k != "kind" or v in psfs.MICROSCOPES
            }
            self.optics.set(optics, alone=True)
            self._select(optics["kind"])
            return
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
            self._set_loaded(None, value if psfs.is_list(value) else np.asarray(value, dtype=float))
        elif self.kind.itemData(0) in ("none", "estimate"):
            self.kind.setCurrentIndex(0)

    def open(self, *paths: str | Path) -> None:
        """Read the PSF from a file, or from one for each channel."""
        from napari_proximal.io import open_psf

        def hold(opened: list[tuple[Any, Profile]]) -> None:
            each, voxel = [psf for psf, _ in opened], voxel_of(opened[0][1])
            if len(paths) == 1:
                self._set_loaded(Path(paths[0]), each[0], voxel)
            else:
                self._set_loaded(None, each, voxel, ", ".join(Path(path).name for path in paths))

        self._is_chosen = True
        self._worker.start(lambda _: [open_psf(path) for path in paths], hold)

    def save(self, path: str | Path) -> None:
        """Write the PSF that is shown."""
        from napari_proximal.io import write_psf

        estimate, read, shape = self._estimate, self.reader(), self._image_shape()
        sizes = dict(zip("XYZ", self._stated.get("spacing", ())[::-1], strict=False))

        def write(_: Any) -> None:
            psf = read(None)  # type: ignore[arg-type]
            kernels = estimate if psf is None else _checked_kernels(psf, shape)
            write_psf(Path(path), kernels, Profile(spacing=sizes, unit="µm"), overwrite=True)

        self._worker.start(write, lambda _: self.note.say(f"Saved {Path(path).name}."))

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
        self._redraw()

    def _select(self, kind: str | None) -> None:
        self.kind.setCurrentIndex(self.kind.findData(kind))

    def _follow_image(self) -> None:
        layer, self._estimate = self._image.layer, None
        is_image = isinstance(layer, Image)
        self._stated = stated_optics(read_image(layer, self._viewer, "volume")) if is_image else {}
        self.optics.follow(self._stated)
        self._follow_layers()

    def _follow_layers(self) -> None:
        if not self._is_chosen:
            usual = self.kind.itemData(0)
            usual = self._likeliest() if usual == "estimate" else usual
            self._select(usual if self.layers.layer is None else "layer")
        self._redraw()

    def _likeliest(self) -> str | None:
        """For a tool that can estimate the blur of a plane. None if the user must be asked."""
        kind, layer = self._stated.get("kind"), self._image.layer
        if doubt_about(self._stated):
            return None
        if kind in psfs.MICROSCOPES and "na" in self._stated:
            return kind
        stacks = stack_choices(layer) if isinstance(layer, Image) and not layer.rgb else []
        if "volume" not in stacks or stacks[0] == "bands":
            return "estimate"
        return "widefield" if kind is None else kind if kind in psfs.MICROSCOPES else None

    def _image_shape(self) -> tuple[int, int]:
        """The channels and the axes that the PSF may have."""
        if not isinstance(self._image.layer, Image):
            return 1, 2
        source = read_image(self._image.layer, self._viewer, "volume")
        return source.channels, source.ndim

    def _set_loaded(
        self,
        path: Path | None,
        psf: Any,
        voxel: tuple[float, ...] = (),
        name: str = "From the recipe",
    ) -> None:
        self.path, self._loaded, self._loaded_voxel = path, psf, voxel
        name = name if path is None else path.name
        name = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 120)
        self.browse.setText(name.replace("&", "&&"))
        self._select("file")
        self._redraw()

    def _show_kind(self) -> None:
        kind = self.kind.currentData()
        labels, defaults = PSF_MODELS[kind][1:] if kind in PSF_MODELS else ((), ())
        for index, box in enumerate(self.numbers):
            box.setVisible(index < len(labels))
            if index < len(labels):
                is_angle = labels[index] == "Angle"
                with QSignalBlocker(box):
                    box.setRange(-180 if is_angle else 0, 180)
                    box.setSingleStep(5 if is_angle else 0.1)
                    box.setSuffix("°" if is_angle else " px")
                    box.setValue(defaults[index])
                direction = ", anticlockwise" if is_angle else ""
                box.setToolTip(f"{labels[index]} of the blur{direction}")
        self.measure.setVisible(kind == "gaussian")
        self.layers.setVisible(kind == "layer")
        self.browse.setVisible(kind == "file")
        self.region.setVisible(kind == "estimate")
        self.keep.setVisible(kind in ("estimate", *psfs.MICROSCOPES))
        if kind in psfs.MICROSCOPES:
            self.optics.show_kind(kind)
        if self.optics.parentWidget() is not None:
            show_row(self.optics, self.has_optics)
        for widget in (self._details, self.picture):
            widget.setVisible(kind != "none")
        self._redraw()

    def _redraw(self) -> None:
        self.note.say("")
        self.changed.emit()
        self._painter.drop()
        self.keep.setEnabled(False)
        if self.kind.currentData() in (None, "none", "estimate"):
            self._show_picture(None)
            self.show_estimate(self._estimate)
            try:
                self.reader()
            except ValueError as question:
                self.note.say(str(question), "warning")
            return
        try:
            read, shape = self.reader(), self._image_shape()
        except ValueError as error:
            self._show_picture(None)
            if self.has_optics:
                self.note.say(str(error))
        else:
            self._painter.start(lambda _: _check_and_draw(read, shape), self._show_checked)

    def _show_checked(self, found: tuple[tuple[bytes, str], Remarks]) -> None:
        drawn, remarks = found
        self._show_picture(drawn)
        self.keep.setEnabled(True)
        if words := " ".join([*remarks.warnings, *remarks.notes]):
            self.note.say(words, "warning" if remarks.warnings else "info")

    def _show_picture(self, drawn: tuple[bytes, str] | None) -> None:
        if drawn is None:
            self.picture.clear()
            self.picture.setToolTip("")
            return
        image = QImage(drawn[0], _SIDE, _SIDE, _SIDE, QImage.Format.Format_Grayscale8)
        self.picture.setPixmap(QPixmap.fromImage(image.copy()))
        self.picture.setToolTip(wrapped(f"The PSF, {drawn[1]} pixels."))

    def _ask(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Open a PSF, or one for each channel")[0]:
            self.open(*sorted(names))

    def _ask_to_save(self) -> None:
        kinds = "Image (*.tif);;Table of numbers (*.txt *.csv)"
        if name := QFileDialog.getSaveFileName(self, "Save the PSF", "psf.tif", kinds)[0]:
            self.save(name if Path(name).suffix else f"{name}.tif")

    def _start_measuring(self) -> None:
        if self._image.layer is None:
            self.note.fail("Choose an image first.")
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
            self.note.fail(str(error))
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


def _kernels(layer: Source) -> Any:
    values = layer.array()
    if layer.rgb:
        return values.mean(axis=-1)
    return values if layer.channel_axis is None else list(np.moveaxis(values, -1, 0))


def _checked_kernels(psf: Any, shape: tuple[int, int]) -> Any:
    """The kernel that a tool makes of a PSF, or a list of them, for an image without bounds."""
    channels, axes = shape
    kernels = psfs.check_psf(psf, (channels, *[2**16] * min(axes, psfs.psf_axes(psf))))
    return list(kernels) if kernels.ndim > min(axes, psfs.psf_axes(psf)) else kernels


def _check_and_draw(read: Any, shape: tuple[int, int]) -> tuple[tuple[bytes, str], Remarks]:
    with listening() as remarks:
        kernels = _checked_kernels(read(None), shape)
    return _thumbnail(kernels), with_remarks(Remarks(), *remarks)


def _thumbnail(psf: Any) -> tuple[bytes, str]:
    """A square picture of a PSF, and its size. A 3D one is seen from the side."""
    psf = psf[0] if isinstance(psf, list) else psf
    size = size_text(psf.shape)
    if psf.ndim == 3:  # A widefield PSF is mostly faint haze, in which its core would be lost.
        psf = psf[:, psf.shape[1] // 2]
        psf = psf[tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(psf >= psf.max() / 500))]
    flat = np.maximum(psf, 0)
    side = max(*flat.shape, 13) + 2
    before = (side - np.array(flat.shape)) // 2
    padded = np.pad(flat, np.column_stack([before, side - before - flat.shape]))
    picked = ((np.arange(_SIDE) + 0.5) * side / _SIDE).astype(int)
    # The square root brings out the faint tails, which matter as much as the peak.
    shades = 255 * np.sqrt(padded[np.ix_(picked, picked)] / (flat.max() or 1))
    return shades.astype(np.uint8).tobytes(), size
