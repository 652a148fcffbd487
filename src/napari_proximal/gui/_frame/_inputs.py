"""Choosing a tool's data arguments among the layers, with a good first guess."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QWidget

from napari_proximal._core import Parameter
from napari_proximal.gui._frame._task import Reader, coverage, is_partial
from napari_proximal.gui._layers import (
    LayerChoice,
    LayerRecord,
    Source,
    Stack,
    add_layer,
    channels_of,
    full_resolution,
    mask_on,
    path_of,
    read_image,
    read_layer,
    record_of,
    role_of,
    serves,
    stack_choices,
    values_on,
)
from napari_proximal.gui._parts import Note, Panel, add_row, button, narrow, row, show_row

_STACK_NAMES = {
    "plane": "This plane only",
    "planes": "Every plane",
    "volume": "A 3D volume",
    "one volume": "This volume only",
    "frames": "A time-lapse",
    "bands": "All bands together",
}


class Input(Protocol):
    """The control of one data argument."""

    changed: Any

    def reader(self, source: Source) -> Reader: ...

    def set(self, value: Any) -> None: ...

    def file(self) -> str | None: ...


class ImageInput:
    """The layer that a tool works on and, for a stack, how much of it."""

    def __init__(
        self,
        panel: Panel,
        rows: QFormLayout,
        label: str,
        tools: tuple[str, ...],
        stacks: tuple[Stack, ...],
        spoilt_by: tuple[str, ...] = (),
    ) -> None:
        """Without "planes" among the `stacks`, a run is a single call of the tool."""
        self._viewer, self._tools, self._stacks = panel.viewer, tools, stacks
        self._spoilt_by = spoilt_by
        self.choice = LayerChoice(panel, prefer=self._score)
        self._prefer_unspoilt_source()
        self._prefer_own_sample()
        self.choice.setPlaceholderText("Open an image first")
        self.stack = narrow(QComboBox())
        add_row(rows, label, self.choice, "The layer to work on. It is never changed.")
        add_row(
            rows,
            "Treat as",
            self.stack,
            "Every plane: each on its own. A 3D volume: planes help their neighbours, with the "
            "layer's scale as voxel size. A time-lapse: frames help their neighbours. All bands "
            "together: the planes are bands of one scene, and share their edges.",
        )
        self.channels = QCheckBox("All, as one image")
        self.channels.setChecked(True)
        add_row(rows, "Channels", self.channels, "Untick to work on the chosen channel alone.")
        self.covers = Note(faint=True)
        rows.addRow(self.covers)
        self.choice.changed.connect(self._offer_stacks)
        self.stack.currentIndexChanged.connect(self.show_coverage)
        self.channels.toggled.connect(self.show_coverage)
        events, dims = panel.viewer.layers.events, panel.viewer.dims.events
        panel.listen(events.inserted, self._follow_new_image)
        for emitter in (events.inserted, events.removed, dims.point, dims.order):
            panel.listen(emitter, self.show_coverage)
        self._offer_stacks()

    @property
    def layer(self) -> Any:
        return self.choice.layer

    def source(self, one_plane: bool = False) -> Source:
        """The chosen part of the image. `one_plane` keeps the plane or volume on display."""
        read = read_image if self.channels.isChecked() else read_layer
        stack: Stack = self.stack.currentData() or "plane"
        whole = "planes" in self._stacks
        return read(
            self.choice.require("an image layer"), self._viewer, stack, whole and not one_plane
        )

    def show_coverage(self, _: Any = None) -> None:
        is_open = self.layer is not None and self.layer in self._viewer.layers
        is_open = is_open and not self.choice.isHidden()
        show_row(self.channels, is_open and len(channels_of(self.layer, self._viewer)) > 1)
        text = coverage(source := self.source()) if is_open else ""
        self.choice.alias = source.name if text and source.members else None
        self.choice.update()
        self.covers.say(
            text and f"Run covers {text}.", "warning" if text and is_partial(source) else "info"
        )
        show_row(self.covers, bool(text))

    def _is_spoilt(self, layer: Layer) -> bool:
        return any(step.tool in self._spoilt_by for step in record_of(layer).steps)

    def _score(self, layer: Layer) -> float:
        return 0 if role_of(layer) else 0.5 if self._is_spoilt(layer) else 1

    def _prefer_unspoilt_source(self) -> None:
        """In place of a selected layer that is spoilt, take the one that it was made from."""
        layers = self._viewer.layers
        layer = layers.selection.active
        for _ in layers:  # Renamed layers may form a ring.
            if layer is not None and self._is_spoilt(layer):
                source = record_of(layer).source
                layer = layers[source] if source and source in layers else None
                if layer is not None and not self._is_spoilt(layer):
                    self.choice.suggest(layer)

    def _prefer_own_sample(self) -> None:
        """Among several samples, the selected one may be meant for another tool."""
        if self.layer is not None and record_of(self.layer).suits not in (None, *self._tools):
            for layer in self._viewer.layers:
                if record_of(layer).suits in self._tools:
                    self.choice.suggest(layer)

    def _follow_new_image(self, event: Any) -> None:
        layer, record = event.value, record_of(event.value)
        # Results are not offered as the next input, except Degrade's, whose source is the truth.
        is_data = record.reference == record.source
        is_data = is_data and not self._is_spoilt(layer)
        if is_data and record.tool not in self._tools and role_of(layer) is None:
            is_own_sample = record.suits in self._tools
            (self.choice.choose_afresh if is_own_sample else self.choice.refresh)()
            self.choice.suggest(layer)

    def _offer_stacks(self) -> None:
        choices = [] if self.layer is None else stack_choices(self.layer)
        self.stack.clear()
        for stack in choices:
            if stack in self._stacks:
                self.stack.addItem(_STACK_NAMES[stack], stack)
        show_row(self.stack, self.stack.count() > 1)
        self.show_coverage()


class LayerInput:
    """An optional argument that is a mask, a map, or an image of its own."""

    def __init__(self, panel: Panel, parameter: Parameter, image: ImageInput) -> None:
        self._viewer, self._image = panel.viewer, image
        self._role, self._label = parameter.option.role, parameter.option.label
        self.widget: QWidget
        if self._role == "mask":
            kinds = (Labels, Shapes, Image)
            self.choice = LayerChoice(panel, kinds, none="Missing data only", prefer=self._score)
            self.paint = button("Paint", "Paint the holes with a brush.", self._start_painting)
            self.widget = row(self.choice, self.paint)
            self.widget.layout().setStretch(0, 1)  # type: ignore[union-attr]
            image.choice.changed.connect(self.choice.refresh)
        else:
            self.widget = self.choice = LayerChoice(panel, (Image, Labels), none="None")
        self.changed = self.choice.changed

    def reader(self, source: Source) -> Reader:
        layer = self.choice.layer
        if layer is None:
            return lambda _: None
        if self._role == "image":
            other = read_layer(
                layer, self._viewer, "bands" if source.band_axis is not None else "plane"
            )
            return lambda _: other.array()
        read: Callable[..., Any] = mask_on if self._role == "mask" else values_on
        return read(source, layer)

    def set(self, value: Any) -> None:
        """Take an array from a recipe, as a new layer."""
        if value is None:
            self.choice.layer = None
            return
        value = np.asarray(value)
        kind = "labels" if self._role == "mask" else "image"
        data = value.astype(np.uint8) if kind == "labels" else value
        name, record = f"{self._label} from the recipe", LayerRecord(role=self._role)
        layer_data: Any = data, {"name": name, "metadata": record.as_metadata()}, kind
        if self._image.layer is not None and (source := self._image.source()).shape == data.shape:
            layer_data = source.map(data, name, kind, record=record)
        layer_data[1]["visible"] = kind == "labels"
        self.choice.layer = add_layer(self._viewer, layer_data)

    def file(self) -> str | None:
        return None if self.choice.layer is None else path_of(self.choice.layer)

    def _score(self, layer: Layer) -> float:
        image = self._image.layer
        if image is None or isinstance(layer, Shapes):
            return 0.5 if isinstance(layer, Shapes) else 0
        size = full_resolution(image).shape[: image.ndim][-2:]
        if not isinstance(layer, Labels) or full_resolution(layer).shape[-2:] != size:
            return 0
        return serves(layer, "missing", image) if role_of(layer) else 0.8

    def _start_painting(self) -> None:
        if not isinstance(self.choice.layer, Labels):
            if self._image.layer is None:
                return
            source = self._image.source()
            record = LayerRecord(role="missing")
            holes = np.zeros(source.shape, np.uint8)
            layer_data = source.map(holes, f"{source.name} holes", "labels", record=record)
            self.choice.layer = add_layer(self._viewer, layer_data)
        layer = self.choice.layer
        layer.visible = True
        self._viewer.layers.move(self._viewer.layers.index(layer), len(self._viewer.layers))
        self._viewer.layers.selection.active = layer
        layer.mode = "paint"
