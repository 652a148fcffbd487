"""The peer of the learner: a plain forest on the marks alone."""

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.ensemble import ExtraTreesClassifier

from benchmarks._operator import CHANGED


def plain_features(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Both standardised dates, their difference and their local deviations, at four scales."""
    dates = [
        np.nan_to_num((x - np.nanmean(x, (0, 1))) / np.nanstd(x, (0, 1))) for x in (before, after)
    ]
    planes = []
    for sigma in (1, 2, 4, 8):
        means, squares = (
            [gaussian_filter(np.float32(date) ** power, sigma, axes=(0, 1)) for date in dates]
            for power in (1, 2)
        )
        deviations = [
            np.sqrt(np.maximum(s - m * m, 0)) for m, s in zip(means, squares, strict=True)
        ]
        planes += [*means, means[1] - means[0], *deviations]
    return np.dstack(planes)


def plain_forest(features: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The mask of 40 extremely randomised trees, with their votes smoothed and cut at 0.65."""
    forest = ExtraTreesClassifier(40, random_state=0)
    forest.fit(features[marks > 0], marks[marks > 0] >= CHANGED)
    votes = forest.predict_proba(features.reshape(marks.size, -1))[:, -1]
    return gaussian_filter(votes.reshape(marks.shape), 2) > 0.65
