"""Choosing a truth, and saying what its codes mean."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import shapely
from napari.layers import Image, Labels, Points, Shapes, Vectors
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QFileDialog

from napari_proximal._running.review import open_truth
from napari_proximal.change import FIELD, MISSING, OTHER, OUTSIDE, Review, meaning_text
from napari_proximal.gui._files import raster_layers
from napari_proximal.gui._layers import (
    LayerRecord,
    Source,
    add_layer,
    amend,
    points_on,
    read_plane,
    record_of,
)
from napari_proximal.gui._parts import Panel, Section, add_row, narrow, unmarked
from napari_proximal.gui._review._areas import AreaChoice, with_layer_chosen
from napari_proximal.io import PIXELS, Polygons, as_codes, is_vector_file, open_raster

_MOST_ROWS = 12
_LABELS = {MISSING: "No value", OUTSIDE: "Outside", OTHER: "The others"}
_AUTOMATIC = "Automatic"


class TruthChoice(AreaChoice):
    """As an area, but a file may also be an image or labelled points, and codes are kept."""

    KINDS = (Labels, Shapes, Image, Vectors, Points)
    TIP = "An image of codes, polygons, or labelled points: a GeoPackage, GeoJSON or CSV."

    def __init__(
        self,
        panel: Panel,
        ground: Callable[[], Source],
        reporting: Callable[[], AbstractContextManager[Any]],
        prefer: Callable[[Any], float],
    ) -> None:
        super().__init__(panel, "The truth", "None", "#ffffff", ground, reporting, prefer)

    @property
    def fields(self) -> list[str]:
        """Those that may hold its codes."""
        if (layer := self.menu.layer) is None:
            return []
        polygons = record_of(layer).polygons
        return list(
            polygons.fields[0] if polygons else layer.features if isinstance(layer, Points) else ()
        )

    def load(self, path: str | Path) -> None:
        with self._reporting():
            truth = open_truth(path)
            if not isinstance(truth, Polygons):
                data, options, kind = raster_layers(open_raster(path), self._viewer)[-1]
                amend(options["metadata"], role="truth", path=str(path))
                self.menu.layer = add_layer(
                    self._viewer, (data, options | {"visible": False}, kind)
                )
            elif truth.is_points:
                ground = self._ground()
                placed = truth.on_grid(ground.georeference, ground.shape).shapes
                look = {"name": truth.name, "size": max(max(ground.shape) / 100, 2)}
                record = {"metadata": LayerRecord(polygons=truth).as_metadata()}
                points = shapely.get_coordinates(placed)[:, ::-1] - 0.5
                options = ground.placement() | look | record
                self.menu.layer = add_layer(self._viewer, (points, options, "points"))
                self.menu.layer.editable = False
            else:
                self.draw(truth)

    def reader(self, source: Source) -> Callable[[], Any] | None:
        layer = self.menu.layer
        if layer is None or isinstance(layer, Shapes | Vectors):
            return super().reader(source)
        record = record_of(layer)
        if record.polygons is not None:
            return lambda: record.polygons
        if isinstance(layer, Points):
            if not len(layer.data):
                raise ValueError(f"“{layer.name}” holds no point.")
            shapes = shapely.points(points_on(source, layer, layer.data)[:, ::-1] + 0.5)
            fields = layer.features.to_dict("records") or [{}] * len(shapes)
            return lambda: Polygons(layer.name, shapes, fields, PIXELS)
        # Labels cannot hold the file's nodata, nor colours the codes of its palette.
        if record.path and (isinstance(layer, Labels) or record.role == "truth"):
            return partial(open_truth, record.path)
        truth = read_plane(layer, self._viewer)
        if isinstance(layer, Labels) and not layer.multiscale:
            truth = replace(truth, data=truth.data.copy())  # The user may go on painting.
        return lambda: as_codes(truth.raster)

    def _file(self) -> str | None:
        name = QFileDialog.getOpenFileName(self, self._title)[0]
        return with_layer_chosen(self, self._title, name, True) if is_vector_file(name) else name


class TruthCodes(Section):
    """A menu for each code of the truth. It opens when one is in doubt."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__("Codes of the truth")
        self.stated: dict[str, str] = {}
        self.menus: dict[str, QComboBox] = {}
        self.field = narrow(QComboBox())
        add_row(self.rows, "Field", self.field, "The field of the file that holds the codes.")
        self.field.textActivated.connect(self._take_field)
        self.reset([])

    def reset(self, fields: list[str]) -> None:
        """Begin with another truth, which has these fields."""
        self.stated = {}
        self.field.clear()
        self.field.addItems([_AUTOMATIC, *fields, "none"])
        self.rows.setRowVisible(self.field, bool(fields))
        self._has_fields = bool(fields)
        self.show_legend({}, None)

    def show_legend(self, legend: Mapping[str, int | None], review: Review | None) -> None:
        """None stands for a meaning that the user has to give."""
        shown = dict(legend)
        if len(shown) > _MOST_ROWS:
            rest = set(list(shown.values())[_MOST_ROWS - 1 :])
            shown = dict(list(shown.items())[: _MOST_ROWS - 1])
            shown[OTHER] = rest.pop() if len(rest) == 1 else None
        if list(shown) != list(self.menus):
            for menu in self.menus.values():
                self.rows.removeRow(menu)
            self.menus = {code: narrow(QComboBox()) for code in shown}
            for code, menu in self.menus.items():
                label = _LABELS.get(code) or unmarked(code[:24])
                add_row(self.rows, label, menu, "Unknown ground is left out of the accuracy.")
                menu.setPlaceholderText("Choose…")
                menu.textActivated.connect(partial(self._take, code))
        for code, menu in self.menus.items():
            assert review is not None
            classes = [one.name for one in review.classes]
            menu.clear()
            menu.addItems(dict.fromkeys(["unchanged", "changed", *classes, "unknown"]))
            meaning = shown[code]
            menu.setCurrentIndex(
                -1 if meaning is None else menu.findText(meaning_text(meaning, review))
            )
        self.setVisible(bool(shown) or self._has_fields)
        if None in legend.values():
            self.expand()

    def _take(self, code: str, meaning: str) -> None:
        # What the other menus show stays as it is.
        shown = {key: menu.currentText() for key, menu in self.menus.items() if menu.currentText()}
        self.stated = self.stated | shown | {code: meaning}
        self.changed.emit()

    def _take_field(self, name: str) -> None:
        self.stated = {FIELD: name} if self.field.currentIndex() else {}
        self.changed.emit()
