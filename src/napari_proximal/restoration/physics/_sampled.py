"""Samples that are not the image's pixels: fewer, elsewhere, or a codec's coefficients."""

from dataclasses import dataclass
from functools import cached_property

from napari_proximal.operators import Blur, Operator, compose
from napari_proximal.restoration.physics._base import Physics


@dataclass(frozen=True)
class Sampled(Physics):
    """A blur, if there is one, then `sampling`: a shrinking, irregular positions or a transform."""

    sampling: Operator
    blur: Blur | None = None

    @cached_property
    def operator(self) -> Operator | None:
        return compose(self.sampling, self.blur)

    @property
    def first_blur(self) -> Blur | None:
        return self.blur
