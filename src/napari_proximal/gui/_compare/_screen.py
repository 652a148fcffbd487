"""The layers and captions through which a comparison is seen."""

from typing import Any, Literal, TypeAlias

import numpy as np
from napari.layers import Image, Vectors
from napari.utils import Colormap
from qtpy.QtWidgets import QWidget

from napari_proximal._core import Array
from napari_proximal.gui._compare import _frames
from napari_proximal.gui._compare._caption import Caption
from napari_proximal.gui._compare._curtain import Curtain, Placement
from napari_proximal.gui._compare._plane import Grid
from napari_proximal.gui._layers import (
    Overrides,
    amend,
    image_name,
    keeping_selection,
    record_of,
    role_of,
    select,
    signed_limits,
)
from napari_proximal.gui._versions import camera_of, grid_of, view_box

Mode: TypeAlias = Literal["curtain", "flicker", "checkerboard", "difference", "side by side"]
# These compose the same two pictures into the same layer, so going between them is instant.
COMPOSED = ("curtain", "flicker", "checkerboard")

_SIGNED = Colormap(["#053061", "#4393c3", "#f7f7f7", "#d6604d", "#67001f"], name="blue-white-red")


class Screen:
    """Stands in for two layers until `clear`. It covers all images but those that are overlays."""

    def __init__(
        self, viewer: Any, widget: QWidget, chosen: tuple[Any, ...], pairs: list[tuple[Any, Any]]
    ) -> None:
        self._viewer, self._chosen = viewer, chosen
        self._sides = [list(side) for side in zip(*pairs, strict=True)]
        self._layers = [*self._sides[0], *self._sides[1]]
        self._caption = Caption(widget)
        self._overrides = Overrides()
        self._selected = list(viewer.layers.selection)
        self._images: list[Image] = []
        self._line: Vectors | None = None
        self._shown: tuple[Any, ...] = (None, None)

    @property
    def is_whole(self) -> bool:
        """False once the user has deleted a layer that it needs."""
        return all(layer in self._viewer.layers for layer in (*self._layers, *self.own))

    @property
    def own(self) -> list[Any]:
        return [*self._images, *filter(None, [self._line])]

    def show(
        self, mode: Mode, grid: Grid, pictures: list[Array], ground: Array, setting: int
    ) -> None:
        """`setting` is the curtain's column, the flicker's picture or the number of squares."""
        if self._shown[0] is pictures and self._shown[1] == (mode, setting):
            return
        self._shown = pictures, (mode, setting)
        sides = [[layer] for layer in self._chosen] if mode == "difference" else self._sides
        names = [image_name(side) for side in sides]
        form = ["{0}", "{1}"]
        if mode == "curtain":
            left, right = pictures[0][:, :setting], pictures[1][:, setting:]
            pictures = [np.concatenate([left, right], axis=1)]
        elif mode == "flicker":
            pictures, form = [pictures[setting]], [form[setting]]
        elif mode == "checkerboard":
            side = (ground[1] - ground[0]).max() / setting
            pictures = [_frames.checkerboard(pictures[0], pictures[1], grid, ground[0], side)]
            form = ["Top left square: {0}", "Next square: {1}"]
        elif mode == "difference":
            form = ["{1} − {0}"]
        self._caption.show(names, *form)

        placement = Placement(self._viewer)
        scale, translate = placement.scale(grid.cell), placement.positions(grid.origin)
        if not self._images:
            self._add_images(mode, pictures, placement, scale=scale, translate=translate)
            return self._split(ground) if mode == "side by side" else None
        for layer, picture in zip(self._images, pictures, strict=True):
            if (layer.translate != translate).any() or (layer.scale != scale).any():
                layer.scale, layer.translate = scale, translate
            layer.data = placement.array(picture)
        return None

    def show_line(self, curtain: Curtain, x: float | None, ground: Array) -> None:
        """Draw the curtain's line at `x`, or hide it."""
        placement = Placement(self._viewer)
        if x is not None and self._line is None:
            self._line = curtain.new_layer(placement)
            self._insert(len(self._viewer.layers), self._line)
        if self._line is not None:
            curtain.draw(self._line, placement, x, ground)

    def clear(self) -> None:
        viewer = self._viewer
        self._caption.clear()
        selected = [layer for layer in viewer.layers.selection if layer not in self.own]
        if self._images:
            grid_of(viewer).enabled = False
        for layer in reversed(self.own):
            if layer in viewer.layers:
                viewer.layers.remove(layer)
        self._overrides.restore()
        select(viewer, selected or self._selected)

    def _add_images(
        self, mode: Mode, pictures: list[Array], placement: Placement, **place: Any
    ) -> None:
        viewer, apart = self._viewer, mode == "side by side"
        self._overrides.set(grid_of(viewer), enabled=False)
        for layer in viewer.layers:
            if layer in self._layers or (apart and not record_of(layer).is_temporary):
                self._overrides.set(layer, visible=False)
        names = ["Left", "Right"] if apart else ["Comparison"]
        look: dict[str, Any] = {"rgb": True}
        if mode == "difference":
            names, limits = ["Difference"], signed_limits(pictures[0])
            look = {"rgb": False, "colormap": _SIGNED, "contrast_limits": limits}
        self._images = [
            Image(placement.array(picture), name=name, **look, **place, **placement.units)
            for name, picture in zip(names, pictures, strict=True)
        ]
        under = [
            index
            for index, layer in enumerate(viewer.layers)
            if layer in self._layers or (isinstance(layer, Image) and role_of(layer) != "overlay")
        ]
        # Older napari gives hidden layers a cell of the grid too, so ours go first.
        for index, layer in enumerate(self._images, 0 if apart else max(under) + 1):
            self._insert(index, layer)
        if mode == "difference":
            select(viewer, self._images)  # Its values and its contrast are then at hand.

    def _insert(self, index: int, layer: Any) -> None:
        amend(layer.metadata, is_temporary=True)
        with keeping_selection(self._viewer):
            self._viewer.layers.insert(index, layer)

    def _split(self, ground: Array) -> None:
        viewer, view = self._viewer, view_box(self._viewer)
        self._overrides.set(grid_of(viewer), shape=(1, 2), stride=1, spacing=4)
        grid_of(viewer).enabled = True
        if (view[0] <= ground[0]).all() and (view[1] >= ground[1]).all():
            self._overrides.remember(camera_of(viewer), "zoom", "center")
            viewer.reset_view()
