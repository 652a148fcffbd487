"""Changing the viewer for a while: attributes that are put back, and short-lived layers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import Signal

from napari_proximal.gui._layers._adapter import replace_layer
from napari_proximal.gui._layers._record import LayerRecord
from napari_proximal.gui._layers._source import LayerData, Source
from napari_proximal.gui._parts import Owned, Panel, delayed


class Overrides:
    """Sets attributes of the user's objects, and remembers what they were."""

    def __init__(self) -> None:
        self._originals: dict[tuple[int, str], tuple[Any, Any]] = {}

    def set(self, owner: Any, **values: Any) -> None:
        self.remember(owner, *values)
        for name, value in values.items():
            setattr(owner, name, value)

    def remember(self, owner: Any, *names: str) -> None:
        for name in names:
            self._originals.setdefault((id(owner), name), (owner, getattr(owner, name)))

    def restore(self) -> None:
        originals, self._originals = self._originals, {}
        for (_, name), (owner, value) in originals.items():
            setattr(owner, name, value)


def select(viewer: Any, layers: list[Any]) -> None:
    """Select those of `layers` that are still there, if any."""
    present = {layer for layer in layers if layer in viewer.layers}
    if present and present != set(viewer.layers.selection):
        viewer.layers.selection = present


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Leave the user's selection, and so their drawing tool, as it is."""
    selected = list(viewer.layers.selection)
    yield
    select(viewer, selected)


class TemporaryLayer(Owned):
    """A layer that goes when its widget does. `dismissed` says that the user deleted it."""

    dismissed = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.viewer = panel.viewer
        self.layer: Any = None
        panel.listen(self.viewer.layers.events.removed, self._notice_removal)
        panel.closed.connect(self.remove)

    def show(self, layer_data: LayerData) -> None:
        data, options, kind = layer_data
        options = options | {"metadata": LayerRecord(is_temporary=True).as_metadata()}
        with keeping_selection(self.viewer):
            self.layer = replace_layer(self.viewer, self.take(), (data, options, kind))

    def take(self) -> Any:
        """Hand over the layer, which then stays in the viewer."""
        layer, self.layer = self.layer, None
        return layer

    def remove(self) -> None:
        layer = self.take()
        if layer is not None and layer in self.viewer.layers:
            with keeping_selection(self.viewer):
                self.viewer.layers.remove(layer)

    def _notice_removal(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            self.dismissed.emit()


class Drawing(TemporaryLayer):
    """Asks the user for one shape, and says when it has been drawn or moved."""

    drawn = Signal()

    def __init__(self, panel: Panel, name: str, mode: str) -> None:
        super().__init__(panel)
        self._name, self._mode = name, mode
        # napari is still inside its mouse handler when it announces a shape.
        self._settled = delayed(self, self._announce)

    def start(self, source: Source) -> None:
        self.remove()
        options = {
            "name": self._name,
            "ndim": 2,
            "edge_color": "#ffd23f",
            "face_color": "transparent",
            "edge_width": max(source.shape[-2:]) / 300,
            "opacity": 1,
        }
        self.show((None, source.placement() | options, "shapes"))
        self.viewer.layers.selection.active = self.layer
        self.layer.mode = self._mode
        self.layer.events.data.connect(self._notice_shape)

    def bring_to_front(self) -> None:
        layers = self.viewer.layers
        if self.layer is not None and layers[-1] is not self.layer:
            with keeping_selection(self.viewer):
                layers.move(layers.index(self.layer), len(layers))

    def _notice_shape(self, event: Any) -> None:
        if event.action in ("added", "changed"):
            self._settled.start()

    def _announce(self) -> None:
        if self.layer is not None and self.layer.nshapes:
            self.drawn.emit()
