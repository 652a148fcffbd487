"""The image under the outlines: a date of the pair under review, and its name."""

from typing import Any

from napari.layers import Image

from napari_proximal.gui._compare import Caption
from napari_proximal.gui._layers import Overrides, channels_of, image_name, record_of, role_of
from napari_proximal.gui._parts import Owned, Panel

_EVENTS = ("visible", "opacity", "name", "inserted", "removed", "reordered")


class Backdrop(Owned):
    """Hides all other images until `clear`. If the user brings one back, the caption says so."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._viewer, self._caption, self._overrides = panel.viewer, Caption(panel), Overrides()
        self._sides: dict[Any, str] = {}
        panel.listen(self._viewer.layers.events, self._on_layers)
        panel.closed.connect(self._caption.clear)

    def show(self, before: list[Any], after: list[Any]) -> None:
        """Each date has its layers: its own first, then those made from it. The last is shown."""
        layers = self._viewer.layers
        self._sides = {
            channel: side
            for side, ones in (("Before", before), ("After", after))
            for layer in ones
            if layer in layers
            for channel in channels_of(layer, self._viewer)
        }
        for layer in self._images():
            if layer.visible and not (layer in self._sides or record_of(layer).is_temporary):
                self._overrides.set(layer, visible=False)
        if self._sides and not any(layer.visible for layer in self._sides):
            for channel in channels_of(list(self._sides)[-1], self._viewer):
                self._overrides.set(channel, visible=True)
        self._name()

    def clear(self) -> None:
        self._sides = {}
        self._overrides.restore()
        self._name()

    def _images(self) -> list[Any]:
        layers = self._viewer.layers
        return [one for one in layers if isinstance(one, Image) and role_of(one) != "overlay"]

    def _on_layers(self, event: Any) -> None:
        if self._sides and event.type in _EVENTS:
            self._name()

    def _name(self) -> None:
        shown = [layer for layer in self._images() if layer.visible and layer.opacity]
        # A comparison has captions of its own.
        if not (self._sides and shown) or any(record_of(one).is_temporary for one in shown):
            self._caption.show([], "")
        else:
            side = self._sides.get(shown[-1], "Not a date of this review")
            self._caption.show([image_name(channels_of(shown[-1], self._viewer))], side + ": {0}")
