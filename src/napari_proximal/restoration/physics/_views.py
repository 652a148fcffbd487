"""Several views of one scene."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from napari_proximal._core import Array
from napari_proximal.operators import Blur, Stack
from napari_proximal.restoration.physics._base import Physics
from napari_proximal.restoration.physics._data_step import DataStep, FourierStep


@dataclass(frozen=True)
class Views(Physics):
    """Each view has its own blur. All blurs have one size and one boundary."""

    blurs: tuple[Blur, ...]

    @cached_property
    def operator(self) -> Stack:
        return Stack(*self.blurs)

    @property
    def first_blur(self) -> Blur:
        return self.blurs[0]

    def data_step(self, values: Array, contrast: float, report: Callable[[], None]) -> DataStep:
        if self.first_blur.boundary == "reflect":
            return super().data_step(values, contrast, report)
        return FourierStep(self.operator, self.blurs, report)

    def split_views(self, samples: Array) -> Array:
        return samples.reshape(len(self.blurs), *self.first_blur.output_shape)
