"""What plug-and-play asks of a denoiser, and what it tells one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from napari_proximal._core import Array, Mask
from napari_proximal.restoration.noise import Grain, Noise
from napari_proximal.restoration.physics import Observation
from napari_proximal.solvers import Passes

# From an image and a level, to the denoised image and its objective in units of the variance.
Denoise: TypeAlias = Callable[[Array, float], tuple[Array, float]]


@dataclass(frozen=True, kw_only=True)
class Workspace:
    """What holds for all the images of one run, which are (channels, *space) in float32.

    Attributes
    ----------
    report : To call now and then during a long pass. It may raise to abandon it.
    grain : How the noise is spread over frequencies and channels.
    idle : The channels that hold nothing to denoise.
    to_user, to_working : Convert an image to the user's values, and back.
    unit : The user's value of a level of 1.
    span : The lowest and highest value of the data, if a stabiliser has changed its units.
    is_blocky : Whether what is to be removed lies on a codec's grid.
    is_faint : Whether so few photons fall that wider blocks show the scene better.
    """

    report: Callable[[], None]
    grain: Grain
    idle: Mask
    to_user: Callable[[Array], Array]
    to_working: Callable[[Array], Array]
    unit: float
    span: tuple[float, float] | None = None
    is_blocky: bool = False
    is_faint: bool = False


class Denoiser(ABC):
    """Removes Gaussian noise. Only `setting` and `passes` must be written.

    Attributes
    ----------
    stages : The passes that its best work on one image takes.
    follows_noise : Whether it takes noise that is correlated, or differs from place to place.
    """

    stages: int = 1
    follows_noise: bool = False

    @property
    @abstractmethod
    def setting(self) -> Any:
        """What `.settings` holds for it, and `denoiser=` takes."""

    @abstractmethod
    def passes(
        self, workspace: Workspace, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        """Its best work on one image, in `count` passes, each with the objective that it reached.

        The noise has the standard deviation `level`, and at each pixel `variance` times level².
        If it `follows_noise`, the last image is a new array, which the caller may overwrite.
        """

    def series(
        self, workspace: Workspace, count: int, guide: Array | None, where: Mask | None
    ) -> Denoise:
        """A quicker form, for `count` calls on images like `guide`, or like the first of them.

        Only the pixels `where` will be looked at.
        """
        return lambda noisy, level: next(self.passes(workspace, noisy, level, None, 1))

    def best_level(self, noise: Noise, data: Observation, contrast: float) -> float:
        """The level to ask it for under this noise, in the user's units."""
        return noise.white_level

    def reach(self, in_plane: float) -> float | tuple[float, ...]:
        """How far it looks along each axis, if a denoiser of planes looks so far."""
        return in_plane
