"""What a restoration asks of its physics, and the plainest one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape
from napari_proximal.operators import Blur, Identity, Operator
from napari_proximal.restoration.physics._data_step import DataStep, LinearStep


class Physics(ABC):
    """How the wanted image became the samples. All but `operator` have a form that suits any.

    Attributes
    ----------
    gamma : The operator acts on this power of the values.
    psf_error : The misfit that an inexact operator leaves, in the user's units.
    """

    gamma: float = 1.0
    psf_error: float = 0.0

    @property
    @abstractmethod
    def operator(self) -> Operator | None:
        """From the image, with its margins, to the samples. None is the identity."""

    @property
    def first_blur(self) -> Blur | None:
        """The blur that the scene went through, if any. Its reach sets the margins."""
        return None

    @property
    def psf(self) -> Array | None:
        """The mean kernel, if the samples are the image under one blur and nothing else."""
        return None

    @property
    def kernels(self) -> Array | None:
        """As `psf`, with a first axis of channels if they differ."""
        return None

    def settings(self) -> dict[str, Any]:
        return {}

    def extend(self, image: Array) -> Array:
        """With the margins past the frame that the samples also depend on."""
        return image if self.first_blur is None else self.first_blur.extend(image)

    def crop(self, image: Array) -> Array:
        """Without those margins."""
        return image if self.first_blur is None else self.first_blur.crop(image)

    def predict(self, image: Array) -> Array:
        return image if self.operator is None else self.operator(image)

    def response(self, shape: Shape) -> tuple[float, float]:
        """The gain on a flat image, and the share of the power of white noise that passes."""
        noise = np.random.default_rng(0).standard_normal(shape, np.float32)
        flat, rough = (
            float(np.square(self.predict(x), dtype=np.float64).sum()) / x.size
            for x in (np.ones_like(noise), noise)
        )
        return math.sqrt(flat or 1.0), min(1.0, rough / (flat or 1.0))

    def data_step(self, values: Array, contrast: float, report: Callable[[], None]) -> DataStep:
        """The fastest step toward these samples, of an image with this contrast."""
        return LinearStep(self.operator or Identity(values.shape), report)

    def split_views(self, samples: Array) -> Array:
        """The samples as (views, channels, *space)."""
        return samples[None]

    def sharpened(self, image: Array, groups: list[Array], noise_to_signal: float) -> Array | None:
        """A quick inverse, of each group of channels' mean, if there is one."""
        return None

    def unexplained_sigma(self, values: Array) -> float:
        """A level of noise that the samples surely have, since no scene could give it."""
        return 0.0


@dataclass(frozen=True)
class Direct(Physics):
    """Each sample is a pixel. Those under a mask have a weight of 0."""

    @property
    def operator(self) -> None:
        return None
