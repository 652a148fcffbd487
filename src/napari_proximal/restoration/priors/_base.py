"""What a restoration asks of a prior."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from napari_proximal._core import Array, Callback, History, Settings, Shape
from napari_proximal.restoration._records import Record, SolverOptions
from napari_proximal.restoration.noise import Needs, Noise, Survey
from napari_proximal.restoration.physics import Observation


@dataclass(frozen=True, kw_only=True)
class Prior(Record, ABC):
    """What a clean image looks like, in the user's units. None is still to be estimated.

    Attributes
    ----------
    is_convex : Whether it is a term of a problem that solvers take.
    is_frame : Whether it joins others with +.
    is_offered : Whether menus list it.
    needs_blur : Whether it is for Deblur alone.
    counts_photons : Whether it is for Poisson noise alone.
    solver : The one solver that it takes, if it has no choice.
    ignores : The keywords of other priors that it passes over. It refuses the rest.
    blur_reach : How many sizes of the PSF a blur adds to `reach`.
    """

    name: str = "auto"
    weight: float | None = None
    smoothing: float = 1.0
    contrast: float | None = None
    lower: float | None = None
    upper: float | None = None

    is_convex: ClassVar[bool] = True
    is_frame: ClassVar[bool] = False
    is_offered: ClassVar[bool] = True
    needs_blur: ClassVar[bool] = False
    counts_photons: ClassVar[bool] = False
    solver: ClassVar[str | None] = None
    ignores: ClassVar[tuple[str, ...]] = ()
    blur_reach: ClassVar[float] = 2.0

    @classmethod
    def checked(cls, keywords: Settings, shape: Shape | None) -> Self:
        """The prior of these keywords, unless they do not suit it or an image of this shape."""
        return cls.of(keywords)

    def settings(self) -> dict[str, Any]:
        own = super().settings()
        return {"prior": own.pop("name"), "denoiser": None, "constrained": False} | own

    @property
    def is_constrained(self) -> bool:
        """Whether the data term is a ball, in place of a weight."""
        return False

    @property
    def is_fitted(self) -> bool:
        """Whether its potentials are fitted to an image."""
        return False

    @property
    def redundancy(self) -> float:
        """The frame coefficients that it holds for each pixel."""
        return 0.0

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """What it asks of the estimate of the noise."""

    def completed(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        """With every value that a run needs."""
        prior = self.with_scales(survey, noise, solver)
        if noise.leaves_exact(survey.data):
            return replace(prior, weight=0.0)
        if prior.weight is not None or prior.is_constrained:
            return prior
        weight, error = prior.best_weight(survey, noise), survey.data.physics.psf_error
        if error and noise.sigma:  # What a wrong PSF leaves counts as more noise.
            weight *= math.hypot(1, error / noise.sigma)
        elif error and not prior.is_convex:
            weight = error
        return replace(prior, weight=prior.smoothing * weight)

    def with_scales(self, survey: Survey, noise: Noise, solver: SolverOptions) -> Self:
        """With all that it needs to know of the image, other than its weight."""
        return self

    @abstractmethod
    def best_weight(self, survey: Survey, noise: Noise) -> float:
        """The weight that suits this noise."""

    @abstractmethod
    def run(
        self,
        data: Observation,
        noise: Noise,
        solver: SolverOptions,
        start: Array,
        on_step: Callback | None,
        preview: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        """Restore normalised `data`, once completed. Images are in working units."""

    @abstractmethod
    def reach(self, noise: Noise, extent: float, fills_holes: bool) -> Any:
        """The distance in pixels past which a scene of this range no longer matters to a pixel."""

    def tiles_in_step(self, noise: Noise, solver: SolverOptions, is_plain: bool) -> bool:
        """Whether tiles must run equally long. Data `is_plain` with no operator and no gaps."""
        return False
