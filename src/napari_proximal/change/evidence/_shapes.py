"""Matching the trees of shapes of two dates (Monasse and Guichard 2000).

A shape is a connected component of a level set, with its holes filled. One that has no twin of
like place, area and spread in the other date is a change, as strong as its contrast.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_proximal._core import Array

_TOLERANCE = 0.12  # Of a shape's width, beyond one pixel.
_LEAST_AREA = 6


def unmatched_shapes(first: Array, second: Array) -> tuple[Array, Array]:
    """The image made of the unmatched shapes of each of two quantised planes."""
    import higra  # Slow to import, and only this method needs it.

    trees = []
    for plane in (first, second):
        tree, levels = higra.component_tree_tree_of_shapes_image2d(plane.astype(np.float64))
        rows, columns = np.indices(plane.shape, dtype=np.float64).reshape(2, -1)
        powers = np.stack([np.ones_like(rows), rows, columns, rows**2, columns**2], axis=1)
        sums = higra.accumulate_sequential(tree, powers, higra.Accumulators.sum)[plane.size :]
        area = np.maximum(sums[:, :1], 1)
        centre = sums[:, 1:3] / area
        spread = np.sqrt(np.maximum(sums[:, 3:] / area - centre**2, 0))
        trees.append((tree, levels, np.hstack([np.sqrt(area), centre, spread])))

    images = []
    for (tree, levels, moments), (_, _, others) in (trees, trees[::-1]):
        distance, _ = KDTree(others).query(moments)
        width = moments[:, 0]
        alone = (distance > 1 + _TOLERANCE * width) & (width**2 >= _LEAST_AREA)
        contrast = levels - levels[tree.parents()]
        contrast[first.size :] *= alone
        total = higra.propagate_sequential_and_accumulate(tree, contrast, higra.Accumulators.sum)
        images.append(total[: first.size].reshape(first.shape))
    return images[0], images[1]
