"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006) on 8-bit features.

Every stroke grows and runs some hundreds of trees, so both are compiled. scikit-learn takes longer
to set up one such tree than these kernels take to grow ten.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, aligned, in_parallel, kernel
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
        nodes = np.empty((2 * trees * max(len(changed), 1), 2), np.int32)
        scratch = np.arange(len(changed), dtype=np.uint32), np.empty((_DEEPEST + 2, 3), np.intp)
        how = trees, round(len(planes) ** 0.5), seed + 1
        nodes = nodes[: _grow(features, weights, weights * changed, *how, *scratch, nodes)].copy()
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

        def vote(start: int, stop: int, skipped: int) -> None:
            stack = aligned((_DEEPEST + 3, _BLOCK), np.uint8)
            _vote(skipped + start, skipped + stop, flat, self.nodes, stack, votes)

        for first in range(0, blocks, _BLOCKS_A_TICK):
            tick()
            count = min(blocks - first, _BLOCKS_A_TICK)
            work = count * _BLOCK * self.trees
            in_parallel(vote, count, first, work=work)
        return votes.reshape(features.shape[1:]).astype(np.float32) / (255 * self.trees)


@kernel
def _grow(
    features: Array,
    weights: Array,
    shares: Array,
    trees: int,
    tries: int,
    state: int,
    order: Array,
    branches: Array,
    nodes: Array,
) -> int:
    """Fill `nodes`, and return their number. A branch that waits is (start, stop, depth)."""
    count = 0
    for _ in range(trees):
        nodes[count, 0] = nodes[count, 1] = _ROOT
        start, stop, depth, waiting, count = 0, len(order), 0, 0, count + 1
        while waiting >= 0:
            weight = share = 0.0
            for k in range(start, stop):
                weight, share = weight + weights[order[k]], share + shares[order[k]]
            feature, value, most = _LEAF, round(255 * share / weight) if weight > 0 else 128, -1.0
            can_split = 0 < value < 255 and stop - start >= 2 * _LEAST and depth < _DEEPEST
            for _ in range(tries if can_split else 0):
                state = state * 48271 % (2**31 - 1)  # Park and Miller's; NumPy's compiles slowly.
                tried, low, high = state % len(features), 255, 0
                for k in range(start, stop):
                    level = features[tried, order[k]]
                    low, high = min(low, level), max(high, level)
                if low == high:
                    continue
                threshold = low + state // len(features) % (high - low)
                size, upper, upper_share = 0, 0.0, 0.0
                for k in range(start, stop):
                    sample = order[k]
                    above = features[tried, sample] > threshold
                    size += above
                    upper += above * weights[sample]
                    upper_share += above * shares[sample]
                if _LEAST <= size <= stop - start - _LEAST and 0 < upper < weight:
                    gain = upper_share**2 / upper + (share - upper_share) ** 2 / (weight - upper)
                    if gain > most:
                        feature, value, most = tried, threshold, gain
            nodes[count, 0], nodes[count, 1], count = feature, value, count + 1
            if feature == _LEAF:
                waiting -= 1
                start, stop = branches[waiting, 0], branches[waiting, 1]
                depth = branches[waiting, 2]
                continue
            middle, depth = start, depth + 1
            for k in range(start, stop):
                if features[feature, order[k]] <= value:
                    order[k], order[middle] = order[middle], order[k]
                    middle += 1
            branches[waiting, 0], branches[waiting, 1], branches[waiting, 2] = start, middle, depth
            start, waiting = middle, waiting + 1
    return count


@kernel
def _vote(start: int, stop: int, features: Array, nodes: Array, stack: Array, votes: Array) -> None:
    """Take every node for a whole block of pixels, from the leaves up.

    That is more comparisons than a walk down each tree, but one instruction makes dozens of them.
    """
    for block in range(start, stop):
        first, height = np.uintp(block * _BLOCK), 0
        pixels = range(np.uintp(min(_BLOCK, len(votes) - block * _BLOCK)))
        for node in range(len(nodes) - 1, -1, -1):
            feature, value = nodes[node, 0], np.uint8(nodes[node, 1])
            if feature == _ROOT:
                height = 0
                for k in pixels:
                    votes[first + k] += stack[0, k]
            elif feature == _LEAF:
                for k in pixels:
                    stack[height, k] = value
                height += 1
            else:
                height -= 1
                for k in pixels:
                    lower, upper = stack[height - 1, k], stack[height, k]
                    stack[height - 1, k] = upper if features[feature, first + k] > value else lower
