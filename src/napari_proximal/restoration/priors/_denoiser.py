"""What plug-and-play asks of a denoiser."""

from abc import ABC, abstractmethod

from napari_proximal._core import Array, Mask
from napari_proximal.solvers import Passes


class Denoiser(ABC):
    """Removes Gaussian noise of standard deviation `level` from (channels, *space), in float32.

    With each image it gives the objective that it reached, in units of the variance. The methods
    that are not abstract let it spend its effort where it counts.
    """

    @abstractmethod
    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        """One of many quick passes, which may differ with their `turn`."""

    def prepare(self, guide: Array, where: Mask | None = None) -> None:  # noqa: B027
        """Passes follow on images like `guide`. Only the pixels `where` will be looked at."""

    def finish(self, noisy: Array, level: float, before: Array | None) -> tuple[Array, float]:
        """The last of those passes. The one before gave `before`."""
        return self(noisy, level)

    def afresh(self, noisy: Array, level: float, turn: int) -> tuple[Array, float]:
        """A quick pass that is not prepared, on an image with a codec's block grid."""
        return self(noisy, level, turn)

    stages = 1

    @abstractmethod
    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        """Its best work on one image, in `count` passes, of which it needs `stages`.

        `variance` is that of each pixel, relative to level².
        """
