"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006) on 8-bit features.

Every stroke grows and runs some hundreds of trees, so both are compiled. scikit-learn takes longer
to set up one such tree than these kernels take to grow ten.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, in_parallel, kernel
from napari_proximal.change._ticks import Tick
from napari_proximal.change.learning._training_set import TrainingSet

_BLOCK = 2048
_LEAST = 5  # Samples in a leaf.
_BLOCKS_A_TICK = 256
_LEAF, _ROOT, _DEEPEST = -1, -2, 24


@dataclass(frozen=True)
class Forest:
    """`nodes` lists tree after tree: a node, all of its upper branch, then all of its lower one.

    A node is (feature, threshold), and a leaf is (-1, its share of change from 0 to 255). A row
    of -2 begins each tree.
    """

    nodes: Array
    trees: int

    @classmethod
    def grow(
        cls,
        samples: TrainingSet,
        planes: Array,
        trees: int,
        tick: Tick,
        seed: int = 0,
    ) -> "Forest":
        """`planes` says where each feature of the samples lies among those of an image.

        Each split is the best of as many random tries as the root of the number of features. The
        same samples always give the same forest.
        """
        tick()
        features = np.ascontiguousarray(samples.features.T, np.uint8)
        changed, weights = samples.changed.astype(float), samples.weights.astype(float)
        nodes = _grow(features, changed, weights, trees, round(len(planes) ** 0.5), _LEAST, seed)
        splits = nodes[:, 0] >= 0
        nodes[splits, 0] = planes[nodes[splits, 0]]
        return cls(nodes, trees)

    @classmethod
    def of(cls, forests: Sequence["Forest"]) -> "Forest":
        """The trees of them all."""
        return cls(np.vstack([one.nodes for one in forests]), sum(one.trees for one in forests))

    def __call__(self, features: Array, tick: Tick) -> Array:
        """The share of votes for change at each pixel of (features, rows, columns)."""
        flat = np.ascontiguousarray(features).reshape(len(features), -1)
        votes = np.zeros(flat.shape[1], np.int32)
        blocks = -(-len(votes) // _BLOCK)
        for first in range(0, blocks, _BLOCKS_A_TICK):
            tick()
            count = min(blocks - first, _BLOCKS_A_TICK)
            work = count * _BLOCK * self.trees
            in_parallel(_vote, count, first, flat, self.nodes, votes, work=work)
        return votes.reshape(features.shape[1:]).astype(np.float32) / (255 * self.trees)


@kernel
def _grow(
    features: Array, changed: Array, weights: Array, trees: int, tries: int, least: int, seed: int
) -> Array:
    np.random.seed(seed)  # noqa: NPY002  The compiled generator, which is this thread's own.
    nodes, count = np.empty((2 * trees * max(len(changed), 1), 2), np.int32), 0
    order, shares = np.arange(len(changed)), weights * changed
    for _ in range(trees):
        nodes[count] = _ROOT
        branches, count = [(0, len(order), 0)], count + 1
        while branches:
            start, stop, depth = branches.pop()
            own, weight, share = order[start:stop], 0.0, 0.0
            for k in own:
                weight, share = weight + weights[k], share + shares[k]
            feature, value = _LEAF, round(255 * share / weight) if weight > 0 else 128
            if 0 < value < 255 and len(own) >= 2 * least and depth < _DEEPEST:
                feature, threshold = _split(
                    features, own, weights, shares, weight, share, tries, least
                )
            if feature != _LEAF:
                value, middle = threshold, start
                for k in range(start, stop):
                    if features[feature, order[k]] <= threshold:
                        order[k], order[middle] = order[middle], order[k]
                        middle += 1
                branches.append((start, middle, depth + 1))
                branches.append((middle, stop, depth + 1))
            nodes[count, 0], nodes[count, 1] = feature, value
            count += 1
    return nodes[:count].copy()


@kernel
def _split(
    features: Array,
    own: Array,
    weights: Array,
    shares: Array,
    weight: float,
    share: float,
    tries: int,
    least: int,
) -> tuple[int, int]:
    """The (feature, threshold) that most lowers the variance of the samples `own`, if any."""
    best, most = (_LEAF, 0), -1.0
    for _ in range(tries):
        feature = np.random.randint(len(features))  # noqa: NPY002
        line, low, high = features[feature], 255, 0
        for k in own:
            low, high = min(low, line[k]), max(high, line[k])
        if low == high:
            continue
        threshold = np.random.randint(low, high)  # noqa: NPY002
        count, upper, upper_share = 0, 0.0, 0.0
        for k in own:
            above = line[k] > threshold
            count += above
            upper, upper_share = upper + above * weights[k], upper_share + above * shares[k]
        if least <= count <= len(own) - least and 0 < upper < weight:
            gain = upper_share**2 / upper + (share - upper_share) ** 2 / (weight - upper)
            if gain > most:
                best, most = (feature, threshold), gain
    return best


@kernel
def _vote(start: int, stop: int, skipped: int, features: Array, nodes: Array, votes: Array) -> None:
    """Take every node for a whole block of pixels, from the leaves up.

    That is more comparisons than a walk down each tree, but one instruction makes dozens of them.
    """
    stack = np.empty((_DEEPEST + 3, _BLOCK), np.uint8)
    for block in range(skipped + start, skipped + stop):
        first, end = block * _BLOCK, min((block + 1) * _BLOCK, len(votes))
        total, height = votes[first:end], 0
        for node in range(len(nodes) - 1, -1, -1):
            feature, value = nodes[node, 0], np.uint8(nodes[node, 1])
            if feature == _ROOT:
                height, tree = 0, stack[0]
                for k in range(end - first):
                    total[k] += tree[k]
            elif feature == _LEAF:
                stack[height] = value
                height += 1
            else:
                height -= 1
                lower, upper, line = stack[height - 1], stack[height], features[feature, first:end]
                for k in range(end - first):
                    a, b = lower[k], upper[k]
                    lower[k] = b if line[k] > value else a
