"""Resample: samples from a Points layer, a table, or an image and its displacement field."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog

from napari_proximal._core import Array, Parameter, size_text
from napari_proximal.gui._frame import SolverWidget, Task
from napari_proximal.gui._layers import (
    LayerChoice,
    Source,
    blank_source,
    full_resolution,
    record_of,
    serves,
)
from napari_proximal.gui._parts import add_row, button, narrow, show_row

POINTS, TABLE, FIELD = range(3)


class Resample(SolverWidget):
    tool_name, suffix = "resample", "resampled"
    skipped = ("displacement",)

    def add_input(self, parameter: Parameter) -> None:
        if parameter.option.role != "positions":
            super().add_input(parameter)
            return
        self._table: tuple[str, Array, Array] | None = None
        self._is_chosen = False
        self.kind, self.feature = narrow(QComboBox()), narrow(QComboBox())
        self.kind.addItems(["A Points layer", "A table (CSV)", "A displaced image"])
        self.points = LayerChoice(self, (Points,), prefer=lambda p: bool(_features(p)))
        self.points.setPlaceholderText("No Points layer")
        self.browse = button("Open…", "A table of row, column and value.", self._ask)
        self.field = LayerChoice(self, none="Choose a layer", prefer=self._score)
        add_row(self.rows, "Samples from", self.kind, "Where the samples and their places are.", 0)
        add_row(self.rows, "Points", self.points, "Their coordinates are pixels of the result.")
        add_row(self.rows, "Values", self.feature, "The feature that holds each point's value.")
        add_row(self.rows, "Table", self.browse, "A table of row, column and value.")
        add_row(
            self.rows,
            "Displacement",
            self.field,
            "How far from its place each pixel was taken: two planes, down and across, in pixels.",
        )
        self.kind.activated.connect(self._note_choice)
        self.kind.currentIndexChanged.connect(self._show_kind)
        self.feature.currentIndexChanged.connect(self.data_changed)
        self.points.changed.connect(self._follow_points)
        self.field.changed.connect(self._follow_field)
        self.image.choice.changed.connect(self.field.refresh)
        self._follow_points()
        if self.points.layer is not self.viewer.layers.selection.active:
            self._follow_field()
        self._show_kind()

    def open(self, path: str | Path) -> None:
        """Read samples from a table."""
        from napari_proximal.io import read_samples

        self._is_chosen = True
        self.kind.setCurrentIndex(TABLE)
        self.worker.start(lambda _: read_samples(path), partial(self._set_table, Path(path)))

    def task(self, one_plane: bool = False) -> Task:
        if self.kind.currentIndex() == FIELD:
            return self._field_task(super().task(one_plane))
        options, like = self.form.values(), None
        if self.kind.currentIndex() == POINTS:
            like = self.points.require("a Points layer")
            name, values, positions = like.name, *self._samples_of(like)
        elif self._table is None:
            raise ValueError("Open a table of row, column and value.")
        else:
            name, values, positions = self._table
        if not len(positions) or not np.isfinite(positions).all():
            raise ValueError(f"“{name}” has no samples, or some have no position.")
        corner = np.zeros(2)
        if options["shape"] is None:
            corner = np.floor(positions.min(axis=0) + 0.5)
            options["shape"] = tuple(int(n) + 1 for n in positions.max(axis=0) - corner + 0.5)
        shape = options["shape"]
        if len(shape) != 2 or not all(isinstance(side, int) and side > 0 for side in shape):
            raise ValueError("Give the size as two whole numbers: rows, columns.")
        source = blank_source(name, shape, values, corner, like)
        readers = {name: control.reader(source) for name, control in self.inputs.items()}
        readers |= {"values": lambda _: values, "positions": lambda _: positions - corner}
        return Task(self.tool, source, options, readers, can_crop=False)

    def origin(self) -> Any:
        return super().origin() if self.kind.currentIndex() == FIELD else None

    def files(self) -> dict[str, str]:
        files = super().files()
        if self.kind.currentIndex() != FIELD:
            files.pop("values", None)
        return files

    def _samples_of(self, points: Points) -> tuple[Array, Array]:
        self._offer_features()
        if points.ndim != 2:
            raise ValueError(f"“{points.name}” has {points.ndim} axes. Resample takes 2D points.")
        if not self.feature.count():
            raise ValueError(
                f"The points of “{points.name}” have no values. Give them a numeric feature, or "
                "open a table of row, column and value."
            )
        values = np.array(points.features[self.feature.currentData()])
        return values, np.array(points.data, dtype=float)

    def _field_task(self, task: Task) -> Task:
        layer = self.field.require("the layer of displacements")
        data, size = full_resolution(layer), task.source.shape[-2:]
        if tuple(data.shape) not in ((2, *size), (*size, 2)):
            raise ValueError(
                f"“{layer.name}” is {size_text(data.shape)}, but a displacement field for this "
                f"image is {size_text((2, *size))}: one plane down, and one across."
            )
        planes = data if tuple(data.shape) == (2, *size) else data.transpose(2, 0, 1)

        def read(part: Source) -> Array:
            return np.asarray(planes[(slice(None), *(part.window[a] for a in part.axes[-2:]))])

        task = task.using(displacement=True, shape=None)
        return replace(task, readers=task.readers | {"positions": read})

    def _score(self, layer: Layer) -> float:
        shape = full_resolution(layer).shape if isinstance(layer, Image) else ()
        is_field = len(shape) == 3 and 2 in shape[::2] and not record_of(layer).role
        return serves(layer, "displacement", self.image.layer) or 0.5 * is_field

    def _note_choice(self) -> None:
        self._is_chosen = True

    def _follow_points(self) -> None:
        self._offer_features()
        if not self._is_chosen and self.feature.count():
            self.kind.setCurrentIndex(POINTS)
        self.data_changed.emit()

    def _follow_field(self) -> None:
        if not self._is_chosen and self.field.layer is not None:
            self.kind.setCurrentIndex(FIELD)
        self.data_changed.emit()

    def _offer_features(self) -> None:
        names = [] if self.points.layer is None else _features(self.points.layer)
        if names != [self.feature.itemData(index) for index in range(self.feature.count())]:
            self.feature.clear()
            for name in names:
                self.feature.addItem(str(name), name)

    def _show_kind(self) -> None:
        kind = self.kind.currentIndex()
        shown = {
            POINTS: (self.points, self.feature),
            TABLE: (self.browse,),
            FIELD: (self.image.choice, self.field),
        }
        for own_kind, widgets in shown.items():
            for widget in widgets:
                show_row(widget, own_kind == kind)
        show_row(self.image.stack, kind == FIELD and self.image.stack.count() > 1)
        self.image.show_coverage()
        show_row(self.form.controls["shape"].native, kind != FIELD)
        self.data_changed.emit()

    def _set_table(self, path: Path, samples: tuple[Array, Array]) -> None:
        self._table = path.stem, *samples
        name = self.fontMetrics().elidedText(path.name, Qt.TextElideMode.ElideMiddle, 180)
        self.browse.setText(name.replace("&", "&&"))
        self.bar.say(f"Read {len(samples[0])} samples.")
        self.data_changed.emit()

    def _ask(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a table of samples")[0]:
            self.open(name)


def _features(points: Any) -> list[Any]:
    """The numeric features of a Points layer, the likeliest to be values first."""
    names = [name for name, column in points.features.items() if column.dtype.kind in "biuf"]
    return sorted(names, key=lambda name: (name != "value", name == "index"))
