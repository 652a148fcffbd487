"""What Deblur and Zoom do first to the pixels of a JPEG, whose blocks they would sharpen."""

from typing import Annotated, TypeAlias

from napari_proximal._core import Array, Callback, Option, checkpoint, note
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.codecs import decoded_cells, find_compression
from napari_proximal.restoration.priors import PlugAndPlay

Deblock: TypeAlias = Annotated[
    bool | None,
    Option(
        "Allow for JPEG",
        "Remove JPEG artefacts first, under the auto prior. If not given: when they show.",
        advanced=True,
    ),
]
DEBLOCKED = (
    "JPEG artefacts were first removed within the quantisation intervals found in the pixels (Fan "
    "and de Queiroz 2003)."
)


def deblocked(values: Array, on_step: Callback | None) -> Array:
    """Channels-first `values` as `dequantize` gives them, if they show a JPEG; else themselves."""
    found = find_compression(values)
    if found is None or not found.is_visible:
        return values
    note(f"The pixels are those of {found.summary()}, so its artefacts were removed first.")
    cells, present = decoded_cells(values, found)
    return cells.smooth(
        PlugAndPlay(weight=cells.level),
        SolverOptions(),
        lambda step: checkpoint(on_step, "Removing JPEG artefacts", step.fraction),
        present,
    )[0]
