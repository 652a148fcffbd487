"""A menu of the viewer's layers, and what makes one a good first guess."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QStyle, QStyleOptionComboBox, QStylePainter

from napari_proximal.gui._layers._adapter import full_resolution
from napari_proximal.gui._layers._record import record_of
from napari_proximal.gui._parts import Panel, narrow, shorten

_LARGEST_PSF = 129


class LayerChoice(QComboBox):
    """Offers the layers of some kinds, and follows the layer list.

    Until the user chooses, it shows the layer that `prefer` scores highest; between equals the
    current one stays, else the selected one wins, else the topmost. With `none`, the label of an
    empty choice, only a layer that scores above zero is chosen unasked.
    """

    changed = Signal()

    def __init__(
        self,
        panel: Panel,
        kinds: tuple[type[Layer], ...] = (Image,),
        *,
        none: str | None = None,
        prefer: Callable[[Layer], float] | None = None,
    ) -> None:
        super().__init__()
        narrow(self)
        self._layers, self._kinds, self._none = panel.viewer.layers, kinds, none
        self._prefer = prefer or (lambda layer: 0)
        self._offered: list[Layer | None] = []
        self._watched: list[Layer] = []
        self._layer: Layer | None = None
        self._is_chosen = False
        self.alias: str | None = None  # Shown in place of the chosen layer's name.
        self.currentIndexChanged.connect(self._choose)
        events = self._layers.events
        for emitter in (events.inserted, events.removed, events.reordered):
            panel.listen(emitter, self.refresh)
        panel.closed.connect(self._forget)
        self.refresh()

    @property
    def layer(self) -> Any:
        return self._layer

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self._choose(self._offered.index(layer))

    def require(self, what: str = "an image") -> Any:
        """The chosen layer, or a ValueError that says what to do."""
        if self._layer is None:
            raise ValueError(f"Choose {what}. File > Open Sample > Proximal has some to try.")
        return self._layer

    def suggest(self, layer: Layer | None) -> None:
        """Show `layer`, unless the user has chosen."""
        if not self._is_chosen and layer in self._offered:
            self._show(layer)

    def choose_afresh(self) -> None:
        """Forget what the user chose."""
        self._is_chosen = False
        self.refresh()

    def refresh(self, _: Any = None) -> None:
        """Rebuild the menu, and choose again if the user has not."""
        layers = [
            layer
            for layer in reversed(self._layers)
            if isinstance(layer, self._kinds) and not record_of(layer).is_temporary
        ]
        self._watch_names(list(self._layers))
        self._offered = [*([None] if self._none is not None else []), *layers]
        self._is_chosen &= self._layer in self._offered
        best = self._layer
        if not self._is_chosen:
            active = self._layers.selection.active
            best = max(
                (layer for layer in layers if self._none is None or self._prefer(layer) > 0),
                key=lambda layer: (self._prefer(layer), layer is self._layer, layer is active),
                default=None,
            )
        self._show(best)

    @property
    def shown_text(self) -> str:
        """The chosen name, shortened to fit so that it still differs from the others."""
        names, width = map(self.itemText, range(self.count())), self.fontMetrics().horizontalAdvance
        return shorten(
            self.alias or self.currentText(), names, lambda text: width(text) <= self.width() - 42
        )

    def paintEvent(self, event: Any) -> None:
        if self.currentIndex() < 0:
            return super().paintEvent(event)
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        option.currentText = self.shown_text
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        return painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

    def showPopup(self) -> None:
        view: Any = self.view()
        view.setMinimumWidth(min(view.sizeHintForColumn(0) + 24, 900))
        super().showPopup()

    def _choose(self, index: int) -> None:
        self._is_chosen = True
        self._show(self._offered[index])

    def _show(self, layer: Layer | None) -> None:
        self.blockSignals(True)
        names = [self._none if one is None else one.name for one in self._offered]
        if names != [self.itemText(index) for index in range(self.count())]:
            self.clear()
            self.addItems(names)
        self.setCurrentIndex(self._offered.index(layer) if layer in self._offered else -1)
        self.blockSignals(False)
        if layer is not self._layer:
            self._layer = layer
            self.changed.emit()

    def _watch_names(self, layers: list[Layer]) -> None:
        for layer in set(self._watched) - set(layers):
            layer.events.name.disconnect(self.refresh)
        for layer in set(layers) - set(self._watched):
            layer.events.name.connect(self.refresh)
        self._watched = layers

    def _forget(self) -> None:
        self._watch_names([])
        self._offered, self._layer = [], None


def role_of(layer: Layer) -> str | None:
    """What a layer is, if it serves another rather than being an image to work on."""
    if (role := record_of(layer).role) is not None:
        return role
    words = layer.name.lower()
    is_small = isinstance(layer, Image) and max(full_resolution(layer).shape) <= _LARGEST_PSF
    return "psf" if is_small and ("psf" in words or "kernel" in words) else None


def serves(layer: Layer, role: str, image: Layer | None) -> float:
    """Above zero if `layer` has this role, and was not made for some other image."""
    if role_of(layer) != role or layer is image:
        return 0
    owner = record_of(layer).serves
    if owner is None or image is None:
        return 1
    return 2 if owner == record_of(image).key else 0
