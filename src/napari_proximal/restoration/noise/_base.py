"""What a restoration asks of a kind of noise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.functions import Function
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import Observation
from napari_proximal.restoration.noise._description import channel_powers
from napari_proximal.restoration.noise._survey import Survey


@dataclass(frozen=True)
class Stabilised:
    """An image changed so that its noise is the same at every brightness.

    Attributes
    ----------
    level : The standard deviation to remove from `values`.
    invert : From denoised values, which it may overwrite, back to an image.
    scale : Turns a denoiser's objective into the image's units.
    """

    values: Array
    level: float
    invert: Callable[[Array], Array]
    scale: float


@dataclass(frozen=True)
class NoiseModel(ABC):
    """A kind of noise, with the parameters that `model` holds.

    Estimates and simulations are in the user's units. The methods for denoisers are in the units
    of `model`, whichever those are.

    Attributes
    ----------
    norm : The p of the ball that a constraint keeps the residual in; None if there is none.
    degree : Scaling the image by s scales the data term by s to this power.
    is_additive : Whether it is the clean image plus a grain of level `sigma`.
    has_outliers : Whether some samples tell nothing of the image.
    is_local : Whether the data term is a sum over samples, and so may be cut into tiles.
    floor : The least value that a clean image can have, above `origin`.
    """

    model: Model

    norm: ClassVar[float | None] = None
    degree: ClassVar[int] = 1
    is_additive: ClassVar[bool] = False
    has_outliers: ClassVar[bool] = False
    is_local: ClassVar[bool] = True
    floor: ClassVar[float | None] = None

    @abstractmethod
    def estimate(self, survey: Survey) -> Model:
        """The model with every parameter of the noise that the run needs."""

    @abstractmethod
    def simulate(self, clean: Array, rng: np.random.Generator) -> Array:
        """A noisy copy of (channels, *space)."""

    @abstractmethod
    def summary(self) -> str:
        """What the noise of a complete model is, in a phrase for users."""

    @property
    def white_level(self) -> float:
        """The level of white noise that would do as much harm; `sigma` if it is white."""
        model = self.model
        if model.spectrum is None:
            return model.sigma or 0.0
        # What is hard to tell from detail lies at periods of about five to ten pixels.
        middle = np.array([0.07, 0.13])
        return (model.sigma or 0.0) * float(np.sqrt(channel_powers(model, middle, middle).mean()))

    @property
    def is_coarse(self) -> bool:
        """Whether the noise is far from white."""
        return self.white_level > 1.25 * (self.model.sigma or 0.0)

    def typical(self, low: float, high: float, share: float) -> Model:
        """The model with a usual amount, where none is given, for an image of this range."""
        sigma = (high - low or abs(high) or 1.0) * share * self.is_additive
        return replace(self.model, sigma=sigma) if self.model.sigma is None else self.model

    def weigh(self, survey: Survey) -> Observation:
        """The data, with the way that the noise differs from sample to sample in its weights."""
        return survey.data

    @property
    def origin(self) -> float | None:
        """The value that must be zero in working units; None if any may be."""
        return None

    def to_solve(self, data: Observation) -> Model:
        """The model, or one that is the same for this data and safer to compute with."""
        return self.model

    # For convex priors.

    @abstractmethod
    def data_term(self, data: Observation) -> Function:
        """Minus the log-likelihood of normalised `data`."""

    def weight(self, survey: Survey, factor: float, least_squares: Callable[[], float]) -> float:
        """The weight that balances a prior against `data_term`.

        The prior's weight is `factor` times that of TV, and `least_squares()` under Gaussian noise.
        """
        return least_squares()

    def radius(self, survey: Survey) -> float:
        """A little under the `norm` of the weighted noise: the best results keep some of it."""
        raise NotImplementedError

    # For denoisers.

    def stabilise(self, noisy: Array, data: Observation) -> Stabilised:
        """`noisy`, which is `data` with its holes filled, as a denoiser should see it."""
        level = self.model.weight or 0.0
        return Stabilised(noisy, level, lambda image: image, level**2)

    def precision(self, predicted: Array) -> Array | float:
        """The inverse variance of samples of these means, relative to that at level `sigma`."""
        return 1.0

    def outliers(self, values: Array, spares_lines: bool, report: Callable[[], None]) -> Mask:
        """The samples not to be trusted at first, if it `has_outliers`."""
        raise NotImplementedError
