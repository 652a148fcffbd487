"""Degrade: the damaged image, and a layer for each thing that undoing the damage needs."""

from uuid import uuid4

import numpy as np

from napari_proximal._running import Outcome
from napari_proximal.gui._frame import Task, ToolWidget
from napari_proximal.gui._layers import LayerData, LayerRecord, amend
from napari_proximal.gui._samples import psf_layer


class Degrade(ToolWidget):
    tool_name, suffix = "degrade", "degraded"
    stacks = ("plane", "volume", "bands")

    def layers_for(self, task: Task, outcome: Outcome) -> list[LayerData]:
        damaged, source, key = super().layers_for(task, outcome), task.source, uuid4().hex
        for _, look, _ in damaged:
            amend(look["metadata"], key=key, reference=LayerRecord.read(look["metadata"]).source)
        last = damaged[-1][1]
        channel = LayerRecord.read(last["metadata"]).channel
        name = channel.image if channel else last["name"]
        if outcome.result.jpeg is not None and not source.members and _is_in_jpeg_units(outcome):
            amend(last["metadata"], jpeg=outcome.result.jpeg)
        layers = []
        for part, array in outcome.result.parts.items():
            role = "view" if part == "second view" else part
            record = LayerRecord(role=role, serves=key)
            if part == "psf":
                layers.append(psf_layer(array, key, name=f"{name} PSF", visible=False))
            elif part == "missing":
                layers.append(
                    source.map(array.astype(np.uint8), f"{name} holes", "labels", record=record)
                )
            elif part == "second view":
                layers += source.images(array, f"{name} second view", record=record)
            else:
                options = {"name": f"{name} {part}", "visible": False, "rgb": False}
                layers.append((array, options | {"metadata": record.as_metadata()}, "image"))
        return [*layers, *damaged]


def _is_in_jpeg_units(outcome: Outcome) -> bool:
    """Whether the image is the file as it decodes, rather than scaled back to other units."""
    from io import BytesIO

    from PIL import Image

    return np.array_equal(np.asarray(Image.open(BytesIO(outcome.result.jpeg))), outcome.main)
