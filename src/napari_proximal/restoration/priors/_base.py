"""What a restoration asks of a prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from napari_proximal._core import Array, Callback, History, Shape
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise import Survey


@dataclass(frozen=True)
class Prior(ABC):
    """What a clean image looks like, with the parameters that `model` holds.

    Attributes
    ----------
    is_convex : Whether it is a term of a problem that solvers take.
    is_frame : Whether it joins others with +.
    needs_blur : Whether it is for Deblur alone.
    is_offered : Whether menus list it.
    blur_reach : How many sizes of the PSF a blur adds to `reach`.
    """

    model: Model

    is_convex: ClassVar[bool] = True
    is_frame: ClassVar[bool] = False
    needs_blur: ClassVar[bool] = False
    is_offered: ClassVar[bool] = True
    blur_reach: ClassVar[float] = 2.0

    @abstractmethod
    def checked(self, shape: Shape) -> Model:
        """The model for an image of this shape, which may name another prior; or a refusal."""

    @abstractmethod
    def weight(self, survey: Survey) -> float:
        """The weight that suits the model's noise, in the user's units."""

    @abstractmethod
    def run(
        self,
        data: Observation,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        """Restore normalised `data` with a complete model. Images are in working units."""

    @abstractmethod
    def reach(self, extent: float, fills_holes: bool) -> float:
        """The distance in pixels past which a scene of this range no longer matters to a pixel."""

    def with_scales(self, data: Observation) -> Model:
        """The model with all that the prior needs to know of the image, other than its weight."""
        return self.model

    def needs_pace(self, is_plain: bool) -> bool:
        """Whether tiles must run equally long. Data `is_plain` with no operator and no gaps."""
        return False

    @property
    def redundancy(self) -> float:
        """The frame coefficients that it holds for each pixel."""
        return 0.0
