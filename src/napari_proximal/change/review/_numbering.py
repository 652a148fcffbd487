"""The IDs of pending regions, which stay with their ground while the map learns."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_proximal._core import Array

_SAME_REGION = 0.15  # The least share of their boxes that two forms of one region have in common.


@dataclass(frozen=True, eq=False)
class Numbering:
    """Every ID that a pending region has had, and the box in which it was last seen.

    The ID of a region that has gone is kept for its return, and is given to no other.
    """

    ids: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    boxes: Array = field(default_factory=lambda: np.zeros((0, 4), np.int64))

    @property
    def next_id(self) -> int:
        return int(self.ids.max(initial=0)) + 1

    def number(
        self, boxes: Array, taken: Container[int], fresh: Iterator[int]
    ) -> tuple[list[int], "Numbering"]:
        """An ID for each box: that of its earlier form unless it is `taken`, or a `fresh` one."""
        free = np.flatnonzero([id not in taken for id in self.ids.tolist()])
        earlier = match(boxes, self.boxes[free])
        known = self.ids[free].tolist()
        ids = [known[earlier[k]] if k in earlier else next(fresh) for k in range(len(boxes))]
        gone = ~np.isin(self.ids, ids)
        every = np.concatenate([np.array(ids, np.int64), self.ids[gone]])
        return ids, Numbering(every, np.vstack([boxes, self.boxes[gone]]))


def match(boxes: Array, others: Array) -> dict[int, int]:
    """Pair boxes (top, left, bottom, right) with `others` by index, the most alike first."""
    if not (len(boxes) and len(others)):
        return {}
    import shapely  # Slow to import.

    first, second = shapely.STRtree(shapely.box(*others.T)).query(shapely.box(*boxes.T))
    a, b = boxes[first], others[second]
    common = (np.minimum(a[:, 2:], b[:, 2:]) - np.maximum(a[:, :2], b[:, :2])).prod(axis=1)
    shares = common / (sum((box[:, 2:] - box[:, :2]).prod(axis=1) for box in (a, b)) - common)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > _SAME_REGION)]
    pairs: dict[int, int] = {}
    paired = set()
    for index, other in zip(first[order].tolist(), second[order].tolist(), strict=True):
        if index not in pairs and other not in paired:
            pairs[index] = other
            paired.add(other)
    return pairs
