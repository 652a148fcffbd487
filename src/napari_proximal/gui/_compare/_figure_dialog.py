"""The Export figure dialog."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_proximal._core import Array, size_text
from napari_proximal.gui._compare._comparison import have_like_ranges
from napari_proximal.gui._compare._figure import (
    FigureImage,
    FigureMap,
    FigurePlan,
    typed_unit,
    world_unit,
)
from napari_proximal.gui._compare._plane import Grid, Plane
from napari_proximal.gui._compare._section import SectionChoice
from napari_proximal.gui._layers import (
    channel_index,
    channels_of,
    image_name,
    path_of,
    record_of,
    role_of,
    set_pixel_size,
)
from napari_proximal.gui._parts import (
    Note,
    Panel,
    TickList,
    Worker,
    button,
    check_box,
    delayed,
    row,
)
from napari_proximal.gui._versions import view_box
from napari_proximal.io import (
    FIGURE_SUFFIXES,
    Curves,
    Georeference,
    PixelSize,
    Profile,
    preview_figure,
    stated_day,
    write_figure,
)

_PREVIEW_SIDE = 1024
_KINDS = ";;".join(f"{suffix[1:].upper()} (*{suffix})" for suffix in FIGURE_SUFFIXES)


class _Sheet(QLabel):
    """The preview. `clicked` gives the (row, column) of its picture."""

    clicked, resized = Signal(float, float), Signal()

    def mousePressEvent(self, event: Any) -> None:
        size, at = self.pixmap().deviceIndependentSize(), event.position()
        top, left = (self.height() - size.height()) / 2, (self.width() - size.width()) / 2
        ratio = self.devicePixelRatioF()
        self.clicked.emit((at.y() - top) * ratio, (at.x() - left) * ratio)

    def resizeEvent(self, _: Any) -> None:
        self.resized.emit()


class FigureDialog(QDialog):
    """Chooses what a figure shows, beside a preview of it.

    `chosen` are the layers to start with. `seen` are layers that count as visible, since a
    comparison has only hidden them behind its own picture. `region` and `line` are what the user
    has drawn, and `plots` those that may be added, by name.
    """

    def __init__(
        self,
        panel: Panel,
        chosen: list[Any],
        seen: Collection[Any] = (),
        region: Array | None = None,
        line: Array | None = None,
        plots: Mapping[str, Curves] | None = None,
    ) -> None:
        if panel.viewer.dims.ndisplay != 2:
            raise ValueError("A figure shows planes, or their projection. Switch the viewer to 2D.")
        super().__init__(panel)
        self._viewer, self._line, self._plots = panel.viewer, line, dict(plots or {})
        self._crops = {"Whole image": None, "As on screen": view_box(self._viewer)}
        self._crops |= {} if region is None else {"Drawn region": region}
        origin = record_of(chosen[-1]).origin or Path(path_of(chosen[-1]) or "")
        self._suggestion = str(origin.parent / f"{origin.stem} figure".strip())
        self._inset: Array | None = None
        self._drawn: tuple[Grid, Array, Array | None] | None = None
        self._previewing, self._saving = Worker(self), Worker(self)
        self._soon = delayed(self, self._refresh, 80)
        self._images = self._find_images(chosen, seen)
        panels = [panel, *self._viewer.window.dock_widgets.values()]
        maps = (one.figure_map() for one in panels if hasattr(one, "figure_map"))
        self._map: FigureMap | None = next(filter(None, maps), None)
        self._add_controls(chosen, is_map=hasattr(panel, "figure_map"))
        self._lay_out()
        for worker in (self._previewing, self._saving):
            worker.failed.connect(self.note.fail)
        self._saving.busy_changed.connect(self.save_button.setDisabled)
        self.setWindowTitle("Export figure")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(1040, 600)

    @property
    def is_settled(self) -> bool:
        return not self._soon.isActive() and self._previewing.idle and self._saving.idle

    def plan(self) -> FigurePlan:
        ticked = [(label, self._images[index]) for index, label in self.layers.ticked().items()]
        unit = None
        if ticked and self.scale_bar.isChecked():
            first, typed = ticked[0][1][0], self.pixel_size.text()
            unit = world_unit(first, self._viewer) or typed_unit(typed, first, self._viewer)
        place = _place_of(ticked[0][1][0]) if ticked and self.north.isChecked() else None
        days = [
            stated_day(one.name, record_of(one).profile or Profile()) for _, (one, *_) in ticked
        ]
        return FigurePlan(
            [FigureImage.of(label, layers, self._viewer) for label, layers in ticked],
            self._crops[self.crop.currentText()],
            self.projection.isChecked(),
            self.one_contrast.isChecked(),
            self.inset.currentData(),
            self._inset,
            unit,
            self.difference.isChecked(),
            self._line if self.profile.isChecked() else None,
            [self._plots[name] for name, box in self.plots.items() if box.isChecked()],
            self._map if self.changes.isChecked() else None,
            self.chart.isChecked(),
            place,
            f"Acquired {', '.join(dict.fromkeys(days))}." if place and all(days) else "",
        )

    def save(self, path: str | Path) -> None:
        try:
            plan = self.plan()
        except ValueError as error:
            return self.note.fail(str(error))
        if self._drawn is not None:  # Where the preview has the inset.
            plan = replace(plan, inset=self._drawn[2])
        self.note.say("Saving…")
        return self._saving.start(
            lambda _: write_figure(path, plan.read()[0], overwrite=True),
            lambda _: self.note.say(f"Saved {Path(path).name}."),
        )

    def _scale_layers(self) -> None:
        """Once the dialog closes, since its crops and its inset are places in the world."""
        layers = [self._images[index][0] for index in self.layers.ticked()]
        layers = [one for one in layers if one in self._viewer.layers]
        alike = [one for one in layers if np.allclose(one.scale[-2:], layers[0].scale[-2:])]
        with suppress(ValueError):  # Nothing was typed, or a unit that napari does not know.
            set_pixel_size(alike, PixelSize.read(self.pixel_size.text()), self._viewer)

    def _find_images(self, chosen: list[Any], seen: Collection[Any]) -> list[list[Any]]:
        """Each image's layers, the chosen ones first. Hidden channels are left out."""
        images: list[list[Any]] = []
        for layer in (*chosen, *self._viewer.layers):
            is_image = isinstance(layer, Image) and not record_of(layer).is_temporary
            is_new = not any(layer in image for image in images)
            if is_image and is_new and (layer in chosen or role_of(layer) != "psf"):
                channels = channels_of(layer, self._viewer)
                are_compared = sum(one in channels for one in set(chosen)) > 1
                images.append([layer] if are_compared else channels)
        self._names = [image_name(image) for image in images]
        self._ticked = [any(layer in chosen for layer in image) for image in images]
        indices = {
            channel_index(layer)
            for image, is_ticked in zip(images, self._ticked, strict=True)
            for layer in image
            if is_ticked and len(image) > 1 and (layer.visible or layer in seen)
        }
        return [
            [one for one in image if len(image) > 1 and channel_index(one) in indices] or image
            for image in images
        ]

    def _add_controls(self, chosen: list[Any], is_map: bool) -> None:
        self.layers = TickList()
        self.layers.setToolTip(
            "Tick the layers to show, drag to order them, double-click to relabel."
        )
        self.layers.setDragDropMode(TickList.DragDropMode.InternalMove)
        self.layers.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        for index, (name, is_ticked) in enumerate(zip(self._names, self._ticked, strict=True)):
            item = self.layers.add(name, index, is_ticked)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
        self.crop, self.inset = QComboBox(), QComboBox()
        self.crop.setToolTip("The ground that every panel shows.")
        self.crop.addItems(self._crops)
        self.crop.setCurrentIndex(self.crop.count() - 1)
        self.inset.setToolTip("A magnified part. Click the preview to move it.")
        for times in (0, 2, 3, 4, 6, 8):
            self.inset.addItem(f"Inset {times}×" if times else "No inset", times)
        self.inset.setCurrentIndex(0 if is_map else 2)
        if is_map:
            self.crop.setCurrentIndex(0)

        self._boxes: list[QWidget] = []
        first = chosen[0]
        self.sections = SectionChoice(self._viewer)
        self.sections.setParent(self)
        self.sections.follow(first)
        self.sections.turned.connect(self._turn)
        self.finished.connect(self.sections.restore)
        self._boxes.append(self.sections)
        self.one_contrast = self._box(
            "One contrast",
            "Show all layers between the same limits: the widest of theirs.",
            is_on=all(have_like_ranges(first, other) for other in chosen),
        )
        self.scale_bar = self._box(
            "Scale bar", "From the first layer's scale and units, or its map.", is_on=True
        )
        self.pixel_size = QLineEdit(self)
        self.pixel_size.setPlaceholderText("Pixel size, as 0.13 um")
        self.pixel_size.setToolTip(
            "The layer does not know its pixel size. Type it for a scale bar. The layers keep it."
        )
        self.pixel_size.setVisible(world_unit(first, self._viewer) is None)
        self.pixel_size.textChanged.connect(self._schedule)
        self.finished.connect(self._scale_layers)
        self._boxes[-1] = row(self.scale_bar, self.pixel_size)
        self.north = self._box(
            "North arrow, projection and dates", "As the files state them.", True
        )
        self.north.setVisible(_place_of(first) is not None)
        self.changes = self._box("Change map and legend", "The regions under review.", is_map)
        self.chart = self._box(
            "Chart of areas", "By class and, for a series, by month.", True, is_map
        )
        self.changes.toggled.connect(self.chart.setEnabled)
        for box in (self.changes, self.chart):
            box.setVisible(self._map is not None)
        self.projection = self._box("Maximum projection", "The brightest of all planes in depth.")
        self.projection.setVisible(Plane(first, self._viewer).depth_axis is not None)
        self.difference = self._box("Difference", "Add the last layer minus the first.")
        is_drawn = self._line is not None
        self.profile = self._box(
            "Profile" if is_drawn else "Profile (draw a line in Compare)",
            "Plot each layer along the line drawn in Compare layers.",
            is_on=is_drawn,
            applies=is_drawn,
        )
        self.plots = {name: self._box(f"Plot: {name}", "Add this plot.") for name in self._plots}

        model: Any = self.layers.model()
        for signal in (self.layers.itemChanged, model.rowsMoved, self.inset.currentIndexChanged):
            signal.connect(self._schedule)
        self.crop.currentIndexChanged.connect(self._change_crop)

    def _box(self, text: str, tooltip: str, is_on: bool = False, applies: bool = True) -> QCheckBox:
        box = check_box(text, tooltip, is_on)
        box.setParent(self)
        box.setEnabled(applies)
        box.toggled.connect(self._schedule)
        self._boxes.append(box)
        return box

    def _lay_out(self) -> None:
        self.sheet = _Sheet()
        self.sheet.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.sheet.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.sheet.clicked.connect(self._move_inset)
        self.sheet.resized.connect(self._schedule)
        self.note, hint = Note(), Note("Double-click a name to change its label.", faint=True)
        self.save_button = button("Save…", "Write the figure as PNG, PDF or SVG.", self._ask)
        self.save_button.setObjectName("primary")
        close = button("Close", "Close this window.", self.close)
        for one in (self.save_button, close):
            one.setAutoDefault(False)  # Enter ends the editing of a label.
        side = QVBoxLayout()
        for widget in (self.layers, hint, row(self.crop, self.inset), *self._boxes, self.note):
            side.addWidget(widget)
        side.addWidget(row(self.save_button, close))
        self.layers.setFixedWidth(270)
        layout = QHBoxLayout(self)
        layout.addLayout(side)
        layout.addWidget(self.sheet, 1)

    def _schedule(self, *_: Any) -> None:
        self._soon.start()

    def _turn(self) -> None:
        """Crops and lines are places on the section that was shown."""
        self.crop.setCurrentIndex(0)
        self.profile.setChecked(False)
        for widget in (self.crop, self.profile):
            widget.setEnabled(False)
        self._change_crop()

    def _change_crop(self) -> None:
        self._inset = self._drawn = None
        self._schedule()

    def _move_inset(self, row: float, column: float) -> None:
        if self._drawn is not None:
            grid, panels, _ = self._drawn
            for share in ((row, column) - panels[:, :2]) / panels[:, 2:]:
                if ((share >= 0) & (share <= 1)).all():
                    self._inset = grid.to_world(share * grid.shape - 0.5)
                    self._schedule()

    def _refresh(self) -> None:
        ratio = self.devicePixelRatioF()
        room = round(self.sheet.height() * ratio), round(self.sheet.width() * ratio)
        try:
            self._previewing.start(partial(_preview, self.plan(), room), self._show)
        except ValueError as error:
            self.note.fail(str(error))

    def _show(self, made: tuple[Array, tuple[int, int], Any]) -> None:
        colours, shape, self._drawn = made
        rows, columns = colours.shape[:2]
        picture = QImage(colours.tobytes(), columns, rows, QImage.Format.Format_RGBA8888).copy()
        picture.setDevicePixelRatio(self.devicePixelRatioF())
        self.sheet.setPixmap(QPixmap.fromImage(picture))
        if not self._saving.busy:
            hint = " Click the preview to move the inset." if self.inset.currentData() else ""
            self.note.say(f"Each panel is {size_text(shape)} pixels.{hint}")

    def _ask(self) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self, "Export the figure", self._suggestion, _KINDS
        )
        if name and Path(name).suffix.lower() not in FIGURE_SUFFIXES:
            name += kind[-5:-1]
            if Path(name).exists():  # The file dialog could not ask about this name.
                return self.note.fail(
                    f"{Path(name).name} exists. Type its whole name to replace it."
                )
        return self.save(name) if name else None


def _place_of(layer: Any) -> Georeference | None:
    place = record_of(layer).georeference
    return place if place is not None and place.on_globe else None


def _preview(plan: FigurePlan, room: tuple[int, int], _job: Any) -> Any:
    content, grid = plan.read(_PREVIEW_SIDE)
    colours, panels = preview_figure(content, room)
    inset = None if content.inset is None else grid.to_world(np.array(content.inset))
    return colours, plan.grid().shape, (grid, panels, inset)
