"""Fuse views: any number of layers, each with its own PSF."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_proximal._core import Parameter
from napari_proximal.gui._frame import PsfPicker, SolverWidget, Task
from napari_proximal.gui._layers import (
    LayerChoice,
    Source,
    channel_key,
    channels_of,
    full_resolution,
    path_of,
    record_of,
    role_of,
    serves,
    values_on,
)
from napari_proximal.gui._parts import add_row, button, row, show_row

_PSF_HELP = "The blur of this view, as the image of a point of light."


class FuseViews(SolverWidget):
    tool_name, suffix = "fuse", "fused"
    image_label = "View 1"

    def add_input(self, parameter: Parameter) -> None:
        if parameter.option.role != "psfs":
            super().add_input(parameter)
            return
        # Rows that are taken away are only hidden, and come back when a view is added.
        self.views: list[LayerChoice] = [self.image.choice]
        self.psfs: list[PsfPicker] = []
        self.count = 1
        self.more = button("Add a view", "Fuse one more layer.", self._add_view)
        self.fewer = button("Remove", "Leave out the last view.", self._remove_view)
        add_row(self.rows, "", row(self.more, self.fewer), "")
        self._add_psf()
        self._add_view()

    def task(self, one_plane: bool = False) -> Task:
        task = super().task(one_plane)
        layers = [
            view.require(f"a layer for view {number}, of the same scene")
            for number, view in enumerate(self.views[: self.count], start=1)
        ]
        if len(set(layers)) < len(layers):
            raise ValueError(
                "The same layer is chosen twice. Choose a different one for each view."
            )
        views = [self._view_reader(task.source, layer) for layer in layers]
        psfs = [picker.reader() for picker in self.psfs[: self.count]]
        readers = {
            "images": lambda part: [read(part) for read in views],
            "psfs": lambda part: [read(part) for read in psfs],
        }
        return replace(task, readers=task.readers | readers)

    def _view_reader(self, source: Source, layer: Layer) -> Callable[[Source], Any]:
        if not source.members:
            return values_on(source, layer)
        channels = [values_on(source, channel) for channel in channels_of(layer, self.viewer)]
        if len(channels) != source.channels:
            raise ValueError(
                f"“{layer.name}” does not have the {source.channels} channels of “{source.name}”. "
                "Untick Channels to fuse single layers."
            )
        return lambda part: np.stack([read(part) for read in channels], axis=-1)

    def files(self) -> dict[str, Any]:
        views = enumerate(self.views[: self.count], start=1)
        paths = {f"view{number}": view.layer and path_of(view.layer) for number, view in views}
        psfs = [picker.file() or picker.value() for picker in self.psfs[: self.count]]
        return {name: path for name, path in paths.items() if path} | {"psfs": psfs}

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        super().set_settings(settings)
        psfs = settings.get("psfs") or ()
        while psfs and self.count != max(len(psfs), 2):
            (self._add_view if self.count < len(psfs) else self._remove_view)()
        for picker, psf in zip(self.psfs, psfs, strict=False):
            picker.set(psf)

    def _add_psf(self) -> None:
        self.psfs.append(PsfPicker(self, self.views[-1], "None: it is sharp"))
        self.psfs[-1].changed.connect(self.data_changed)
        self.psfs[-1].add_to(self.rows, "Its PSF", _PSF_HELP, self.rows.rowCount() - 1)

    def _add_view(self) -> None:
        if self.count == len(self.views):
            earlier = list(self.views)
            view = LayerChoice(
                self, none="Choose a layer", prefer=lambda v: _score_as_view(v, earlier)
            )
            view.changed.connect(self.data_changed)
            for other in earlier:
                other.changed.connect(view.refresh)
            self.views.append(view)
            tooltip = "Another picture of the same scene, on the same pixels."
            add_row(self.rows, f"View {len(self.views)}", view, tooltip, self.rows.rowCount() - 1)
            self._add_psf()
        self._set_count(self.count + 1)

    def _remove_view(self) -> None:
        self._set_count(self.count - 1)

    def _set_count(self, count: int) -> None:
        self.count = count
        for index, pair in enumerate(zip(self.views, self.psfs, strict=True)):
            for widget in pair:
                show_row(widget, index < count)
            show_row(pair[1].optics, index < count and pair[1].has_optics)
        self.fewer.setEnabled(count > 2)
        self.data_changed.emit()


def _score_as_view(layer: Layer, earlier: list[LayerChoice]) -> float:
    """How likely `layer` is to be one more view."""
    first = earlier[0].layer
    if first is None or any(layer is choice.layer for choice in earlier):
        return 0
    if channel_key(layer) is not None and channel_key(layer) == channel_key(first):
        return 0
    if role_of(layer) is not None:
        return 2 * serves(layer, "view", first)
    is_alike = full_resolution(layer).shape == full_resolution(first).shape
    return is_alike and not record_of(layer).tool and layer.name != record_of(first).source
