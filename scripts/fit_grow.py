"""Score the constants of the click that grows, on the houses of the LEVIR-CD crops.

    python -m scripts.fit_grow [STIFFNESS,CLUTTER...]

Each house of 100 pixels or more is clicked at its deepest point.
"""

import sys

import numpy as np
from scipy import ndimage

from benchmarks._pairs import pairs
from napari_proximal.change.review import _grow


def overlaps(pair):
    dates = [np.moveaxis(date, -1, 0).astype(np.float32) for date in (pair.before, pair.after)]
    labels, count = ndimage.label(pair.truth)
    for house in (labels == label for label in range(1, count + 1)):
        if house.sum() >= 100:
            point = divmod(int(ndimage.distance_transform_edt(house).argmax()), house.shape[1])
            patch = _grow.grow(lambda part: [one[:, *part] for one in dates], house.shape, point)
            grown = patch.mask(house.shape)
            yield (grown & house).sum() / (grown | house).sum()


if __name__ == "__main__":
    for setting in sys.argv[1:] or [f"{s},{c}" for s in (0.01, 0.04, 0.12) for c in (0.3, 0.7, 1)]:
        _grow.STIFFNESS, _grow.CLUTTER = map(float, setting.split(","))
        crops = [list(overlaps(pair)) for pair in pairs("levir")]
        each = " ".join(f"{np.mean(crop):.2f}" for crop in crops)
        print(f"{setting}: mean IoU {np.concatenate(crops).mean():.2f} ({each})")
