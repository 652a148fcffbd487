"""The layers that show a change map."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap

from napari_proximal._running import pyramid
from napari_proximal.change import APPEARED, DISAPPEARED
from napari_proximal.gui._layers import LayerData, add_layer, role_of
from napari_proximal.gui._review._pair import Detection, plain_settings
from napari_proximal.gui._review._session import Map
from napari_proximal.gui._versions import set_pixels

DIRECTION_COLOURS = {"appeared": "#ff8c1a", "disappeared": "#29b6f6"}
# napari traces outlines on the GUI thread, which is too slow beyond this many pixels.
_MOST_OUTLINED = 1_500_000


def label_colours(colours: dict[int, str]) -> DirectLabelColormap:
    clear: dict[Any, Any] = {None: "transparent", 0: "transparent"}
    return DirectLabelColormap(color_dict=clear | colours)


def aligned_layer(detection: Detection) -> LayerData | None:
    """The second date on the grid of the first, unless it lies there already."""
    pair, changes = detection.pair, detection.unmarked
    ground, after = pair.ground, pair.sources[1]
    corners = [(0, 0), (0, ground.shape[1]), (ground.shape[0], 0)]
    is_in_place = np.allclose(after.to_pixels(ground.to_world(corners)), corners, atol=1e-3)
    if changes.alignment.is_identity and is_in_place and not pair.is_regridded:
        return None
    levels, name = pyramid(changes.aligned), f"{after.name} aligned"
    metadata = {"tool": "detect_changes"}  # Or it would be taken for a date.
    if after.channel_axis is None and len(levels[0].shape) == 3:
        levels = [level[..., 0] for level in levels]
    if (after.channels, after.channel_axis, after.rgb) == (
        ground.channels,
        ground.channel_axis,
        ground.rgb,
    ):
        return replace(ground, look=after.look).image(levels, name, metadata=metadata)
    if after.channel_axis is not None and not after.rgb:
        levels = [level.mean(axis=-1) for level in levels]
    options = ground.placement() | {"name": name, "rgb": after.rgb, "multiscale": len(levels) > 1}
    options |= {"contrast_limits": after.look["contrast_limits"], "metadata": metadata}
    return levels if len(levels) > 1 else levels[0], options, "image"


class MapLayers:
    """Score, direction and mask, over the aligned date. One that the user deletes stays deleted."""

    def __init__(
        self, viewer: Any, detection: Detection, first: Map, aligned: LayerData | None
    ) -> None:
        self._viewer, self._ground, self._shown = viewer, detection.pair.ground, first
        for layer in viewer.layers:  # The outlines of two maps could not be told apart.
            if layer.metadata.get("tool") == "detect_changes" and role_of(layer) == "overlay":
                layer.visible = False
        self.aligned = aligned and add_layer(viewer, aligned)
        is_small = np.prod(self._ground.shape) <= _MOST_OUTLINED
        directions = dict(zip((APPEARED, DISAPPEARED), DIRECTION_COLOURS.values(), strict=True))
        self.score = self._add(
            first.score,
            "Change score",
            "image",
            colormap="inferno",
            contrast_limits=(0, 1),
            opacity=0.7,
            visible=False,
        )
        self.direction = self._add(
            first.direction,
            "Appeared / disappeared",
            "labels",
            colormap=label_colours(directions),
            opacity=0.25 if is_small else 0.45,
        )
        self.mask = self._add(
            first.mask,
            "Change mask",
            "labels",
            colormap=label_colours({1: "#fff176"}),
            opacity=1 if is_small else 0.5,
            visible=bool(is_small),
        )
        self.mask.contour = int(is_small)
        self.show(first)

    @property
    def overlays(self) -> list[Any]:
        own = self.score, self.direction, self.mask
        return [layer for layer in own if layer in self._viewer.layers]

    def show(self, new: Map) -> None:
        old, self._shown = self._shown, new
        fresh = [(self.mask, new.mask), (self.direction, new.direction)] if new is not old else []
        if new.changes.score is not old.changes.score:
            fresh.append((self.score, new.score))
        for layer, levels in fresh:
            if layer in self._viewer.layers:
                set_pixels(layer, self._ground.map(levels, layer.name)[0])
        for layer in self.overlays:
            layer.metadata["settings"] = plain_settings(new.changes)
            layer.editable = layer is self.score  # Paint belongs in the Marks layer.

    def remove(self) -> None:
        for layer in (*self.overlays, self.aligned):
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _add(self, levels: list[Any], name: str, kind: str, **look: Any) -> Any:
        metadata = {"tool": "detect_changes", "role": "overlay", "source": self._ground.name}
        return add_layer(
            self._viewer, self._ground.map(levels, name, kind, metadata=metadata, **look)
        )
