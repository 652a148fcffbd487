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


def joined(parts: list[TrainingSet]) -> TrainingSet:
    columns = zip(*((one.features, one.changed, one.weights) for one in parts), strict=True)
    return TrainingSet(*map(np.concatenate, columns))
