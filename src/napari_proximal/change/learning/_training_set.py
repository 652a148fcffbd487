"""Samples to learn from."""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """One row of `features` (uint8), one truth from 0 to 1 and one weight for each sample."""

    features: Array
    changed: Array
    weights: Array

    def only(self, kept: Array) -> "TrainingSet":
        return TrainingSet(self.features[kept], self.changed[kept], self.weights[kept])

    def balanced(self) -> "TrainingSet":
        """With weights by which each label comes to weigh 1, as its dabs add up."""
        totals = np.bincount(self.changed, self.weights, 2)[self.changed.astype(int)]
        return TrainingSet(self.features, self.changed, self.weights / (1 + totals))


def labelled(features: Array, changed: bool, weight: float) -> TrainingSet:
    """Samples that share one label, and one `weight` between them."""
    count = len(features)
    return TrainingSet(features, np.full(count, changed), np.full(count, weight / max(count, 1)))


def joined(parts: list[TrainingSet]) -> TrainingSet:
    columns = zip(*((one.features, one.changed, one.weights) for one in parts), strict=True)
    return TrainingSet(*map(np.concatenate, columns))


def nearest(features: Array, others: Array, most: int = 500) -> Array:
    """The distance from each row of `features` to the nearest of up to `most` rows of `others`."""
    # Exact, for 8-bit values.
    a, b = features.astype(np.float64), others[:: 1 + len(others) // most].astype(np.float64)
    return np.sqrt(((b * b).sum(1) - 2 * a @ b.T).min(1) + (a * a).sum(1))
