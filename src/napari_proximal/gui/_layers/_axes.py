"""What a layer's labels, units and record say about its axes."""

from collections.abc import Sequence
from typing import Any

from napari_proximal._core import Shape
from napari_proximal.gui._layers._record import LayerRecord
from napari_proximal.io import guess_band_axis, in_seconds

_LETTERS = {"t": "T", "time": "T", "frame": "T", "z": "Z", "depth": "Z", "slice": "Z"}


def axis_letter(label: str, unit: Any) -> str:
    """T for an axis of time, Z for one of depth, and Q for any other."""
    is_time = unit is not None and in_seconds(1, str(unit)) is not None
    return _LETTERS.get(str(label).lower(), "T" if is_time else "Q")


def band_axis_in(shape: Shape, labels: Sequence[str], record: LayerRecord) -> int | None:
    """The axis of bands in a layer that is not RGB: as recorded, or else as a file's would be."""
    if len(shape) < 3:
        return None
    axis = record.band_axis
    if axis is None and not (labels and str(labels[-1]).lower() == "x"):
        axis = guess_band_axis(shape)
    return None if axis is None else axis % len(shape)
