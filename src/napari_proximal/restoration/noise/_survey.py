"""The measurements that estimates share, each made once for an image."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

from napari_proximal._core import Array, run_together, unit_of
from napari_proximal.restoration.noise._blocks import (
    SIDE,
    BlockEnergies,
    measure_blocks,
    weigh_blocks,
)
from napari_proximal.restoration.noise._cosines import Cosines, sample_cosines
from napari_proximal.restoration.noise._level import has_ceiling, has_gaps
from napari_proximal.restoration.noise._wrong_samples import is_peppered, survey_impulses
from napari_proximal.restoration.physics import Observation

_T = TypeVar("_T")


class Survey:
    """Measures `data` on demand. It is void once the data is normalised."""

    def __init__(self, data: Observation) -> None:
        self.data, self.values = data, data.values
        self._made: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def clear(self) -> None:
        """Free the memory of the measurements."""
        self._made = {}

    def once(self, measure: Callable[..., _T], *arguments: Any) -> _T:
        """`measure(survey, *arguments)`, unless it has been made with these very objects."""
        key = measure, *map(id, arguments)
        if key not in self._made:  # The arguments are kept, so that no others get their ids.
            self._made[key] = measure(self, *arguments), arguments
        return cast(_T, self._made[key][0])

    def blocks(self, weights: Array | None, stride: int | None = None) -> list[BlockEnergies]:
        """The blocks of each channel, with the energies that samples of weight 1 would have."""
        return self.once(_weighed_blocks, weights, stride)

    def cosines(self, octave: int) -> Cosines | None:
        """Whole blocks of the image binned `octave` times; None if there are too few to go by."""
        found = self.once(_cosines).get(octave)
        return found if found is not None and len(found) >= 25 else None

    def has_gaps(self, channel: int) -> bool:
        """Whether the quiet blocks of a channel are edges and smooth areas, as in print."""
        return self.once(_has_gaps, int(channel))

    @cached_property
    def is_drawing(self) -> bool:
        """Whether every channel is either blank or drawn without noise."""
        channels = [blocks for blocks in self.blocks(self.data.weights) if blocks.extent]
        is_drawn = bool(channels) and all(blocks.is_drawing for blocks in channels)
        return is_drawn and not is_peppered(self.values)

    @cached_property
    def is_dense_print(self) -> bool:
        """Whether even its quiet blocks are mostly ink, beside paper that has far less noise."""
        middle, blocks = len(self.values) // 2, self.blocks(self.data.weights)
        return bool(blocks) and has_ceiling(self.values[middle]) and self.has_gaps(middle)

    @cached_property
    def impulses(self) -> tuple[float, bool]:
        """The share of wrong samples, and whether they are salt and pepper."""
        data = self.data
        return survey_impulses(data.values, data.known) if data.is_image else (0.1, False)


def _blocks(survey: Survey, stride: int | None) -> list[BlockEnergies]:
    return measure_blocks(survey.values, stride)


def _weighed_blocks(
    survey: Survey, weights: Array | None, stride: int | None
) -> list[BlockEnergies]:
    return weigh_blocks(survey.once(_blocks, stride), weights, stride)


def _has_gaps(survey: Survey, channel: int) -> bool:
    return has_gaps(survey.values[channel], survey.blocks(survey.data.weights)[channel])


def _cosines(survey: Survey) -> dict[int, Cosines]:
    side = min(survey.values.shape[-2:]) if survey.data.is_image else 0
    whole = survey.values, survey.data.weights, unit_of(survey.values)
    calls = [(*whole, k) for k in range(3) if side >= 2 * SIDE << k]
    return dict(enumerate(run_together(sample_cosines, calls)))
