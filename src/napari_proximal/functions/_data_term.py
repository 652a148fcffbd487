"""What data terms share: a target, and a weight in [0, ∞] for each of its samples."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from napari_proximal._core import Array, Mask, real_array, working_dtype
from napari_proximal.functions._constraint import Constrained, relative_distance


class DataTerm(Constrained):
    """A function of the residual x − target. Weight 0 ignores a sample, and weight ∞ fixes it.

    Attributes
    ----------
    target, weights : As given; `weights` is None for all ones.
    finite : The weights, with 0 in place of ∞.
    exact : Where the weight is ∞; None if nowhere.
    """

    def __init__(self, target: ArrayLike, weights: ArrayLike | None = None) -> None:
        target = np.ma.getdata(real_array(target, "target"))
        self.target: Array = target.astype(working_dtype(target.dtype), copy=False)
        self.weights = None if weights is None else self._checked(weights)
        if not np.isfinite(self.target).all():
            if self.weights is not None:
                self.target = np.where(self.weights == 0, 0, self.target)
            if not np.isfinite(self.target).all():
                raise ValueError("The target has NaN or infinite values. Give them weight 0.")
        self.finite: Array = (
            np.ones((), self.target.dtype) if self.weights is None else self.weights
        )
        self.exact: Mask | None = None
        if self.finite.max() == np.inf:
            self.exact = np.isinf(self.finite)
            self.finite = np.where(self.exact, 0, self.finite)

    def _checked(self, weights: ArrayLike) -> Array:
        array = np.asarray(real_array(weights, "weight map"), self.target.dtype)
        if not array.min() >= 0:
            raise ValueError("Weights must lie between 0 (unknown) and infinity (exact).")
        try:
            np.broadcast_shapes(array.shape, self.target.shape)
        except ValueError:
            raise ValueError(
                f"The weights have shape {array.shape}, but the target has {self.target.shape}."
            ) from None
        return array

    @abstractmethod
    def _value(self, x: Array) -> float:
        """The value over the samples of finite weight."""

    def relaxed(self, x: Array) -> tuple[float, float]:
        if self.exact is None:
            return self._value(x), 0.0
        return self._value(x), relative_distance(x, self._pin(x.copy()))

    def _residual(self, x: Array) -> Array:
        return np.subtract(x, self.target, dtype=x.dtype)

    def _weigh(self, x: Array) -> Array:
        """Multiply by the finite weights, in place."""
        if self.weights is not None:
            x *= self.finite
        return x

    def _pin(self, x: Array) -> Array:
        """Set the exact samples to their target, in place."""
        if self.exact is not None:
            np.copyto(x, self.target, where=self.exact)
        return x

    def _pairing(self, y: Array) -> float:
        """⟨y, target⟩, which the shift by the target adds to a conjugate."""
        return float(np.sum(y * self.target, dtype=np.float64))
