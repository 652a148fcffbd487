"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006) on 8-bit features.

scikit-learn grows them. They are then kept as plain arrays and run by a kernel, which needs no
float copy of the features and leaves the GIL free.
"""

from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning._training_set import TrainingSet

_BLOCK = 1024
_BLOCKS_A_TICK = 512


@dataclass(frozen=True)
class Forest:
    """Each node has a feature, a threshold and two children; a leaf has no children (-1)."""

    roots: Array
    nodes: Array
    values: Array

    @classmethod
    def grow(cls, samples: TrainingSet, planes: Array, trees: int, tick: Tick) -> "Forest":
        """`planes` says where each feature of the samples lies among those of an image.

        The same samples always give the same forest.
        """
        from sklearn.tree import ExtraTreeRegressor  # Slow to import.

        inputs = np.asfortranarray(samples.features, np.float32)
        target = samples.changed.astype(float)
        random, nodes, values, roots = np.random.RandomState(0), [], [], [0]
        for _ in range(trees):
            tick()
            model = ExtraTreeRegressor(max_features=0.15, min_samples_leaf=2, random_state=random)
            tree = model.fit(inputs, target, samples.weights, check_input=False).tree_
            children = np.c_[tree.children_left, tree.children_right]
            children[children >= 0] += roots[-1]
            nodes.append(np.c_[planes[tree.feature.clip(0)], np.floor(tree.threshold), children])
            values.append(tree.value.ravel())
            roots.append(roots[-1] + tree.node_count)
        shares = (np.concatenate(values) / trees).astype(np.float32)
        return cls(np.array(roots[:-1], np.int32), np.vstack(nodes).astype(np.int32), shares)

    def __call__(self, features: Array, tick: Tick) -> Array:
        """The share of votes for change at each pixel of (features, rows, columns)."""
        flat = np.ascontiguousarray(features).reshape(len(features), -1)
        votes = np.zeros(flat.shape[1], np.float32)
        blocks = -(-len(votes) // _BLOCK)
        for first in range(0, blocks, _BLOCKS_A_TICK):
            tick()
            count = min(blocks - first, _BLOCKS_A_TICK)
            arguments = (first, flat, self.roots, self.nodes, self.values, votes)
            in_parallel(_vote, count, *arguments, work=count * _BLOCK * len(self.roots))
        return votes.reshape(features.shape[1:])


@kernel
def _vote(
    start: int,
    stop: int,
    skipped: int,
    features: Array,
    roots: Array,
    nodes: Array,
    values: Array,
    votes: Array,
) -> None:
    """Send a block of pixels down each tree together, splitting their list without branches."""
    order, spare = np.empty(_BLOCK, np.uint16), np.empty(_BLOCK, np.uint16)
    stack = np.empty((_BLOCK + 2, 3), np.int64)
    one = np.uint64(1)
    for block in range(skipped + start, skipped + stop):
        first, end = block * _BLOCK, min((block + 1) * _BLOCK, len(votes))
        total = votes[first:end]
        for root in roots:
            for k in range(end - first):
                order[k] = k
            stack[0, 0], stack[0, 1], stack[0, 2], depth = root, 0, end - first, 1
            while depth:
                depth -= 1
                node, low, high = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                pixels = order[low:high]
                if nodes[node, 2] < 0:
                    value = values[node]
                    if value > 0:
                        for pixel in pixels:
                            total[pixel] += value
                    continue
                line, threshold = features[nodes[node, 0], first:end], nodes[node, 1]
                left = right = np.uint64(0)
                for k in range(len(pixels)):
                    pixel = pixels[k]
                    pixels[left] = spare[right] = pixel
                    above = np.uint64(line[pixel] > threshold)
                    left += one - above
                    right += above
                for m in range(right):
                    pixels[left + m] = spare[m]
                middle = low + np.int64(left)
                if left:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = nodes[node, 2], low, middle
                    depth += 1
                if right:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = nodes[node, 3], middle, high
                    depth += 1
