"""BM3D as a denoiser: which passes it makes, on which groups and in which basis."""

from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.restoration.priors.bm3d._filter import CollaborativeFilter
from napari_proximal.solvers import Passes

_GROUP = 16


class BM3D(Denoiser):
    """For images of one shape. Channels marked `idle` come back as they were.

    `report` is called now and then during a long pass, and may raise to abandon it.
    """

    stages = 2

    def __init__(self, shape: Shape, report: Callable[[], None], idle: Mask | None = None) -> None:
        self._report, self._idle = report, idle
        self._groups = CollaborativeFilter(shape, report, idle)
        self._active: Array | float = 1.0

    def prepare(self, guide: Array, where: Mask | None = None) -> None:
        if where is not None:
            self._active = (self._groups.block_means(where) > 0).astype(np.float32)
        self._groups.regroup(guide, self._active, _GROUP)

    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        return self._groups.threshold(noisy, level * self._active, ("dct", "wavelet")[turn % 2])

    def finish(self, noisy: Array, level: float, before: Array | None) -> tuple[Array, float]:
        pilot = self(noisy, level)[0]
        pilot = pilot if before is None else (pilot + before) / 2
        return self._groups.refit(noisy, pilot, 0.8 * level)

    def afresh(self, noisy: Array, level: float, turn: int) -> tuple[Array, float]:
        # Each turn moves the filter's blocks, so that none keep to the codec's grid.
        down, across = (turn + 1) % 4, (3 * turn + 2) % 4
        moved = np.pad(noisy, [(0, 0), (down, 0), (across, 0)], "symmetric")
        groups = CollaborativeFilter(moved.shape, self._report, self._idle)
        groups.regroup(moved, level, _GROUP // 2)
        moved, cost = groups.threshold(moved, level)
        return moved[:, down:, across:], cost

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        """Threshold in a wavelet basis, then apply that pilot's Wiener filter in the DCT."""
        groups = self._groups
        levels = level if variance is None else level * np.sqrt(groups.block_means(variance))
        groups.regroup(noisy, levels, _GROUP, is_noisy=True)
        pilot, cost = groups.threshold(noisy, levels, "wavelet")
        yield pilot, cost
        if count > 1:
            # The pilot has lost faint detail that still tells blocks apart.
            groups.regroup(pilot + 0.3 * (noisy - pilot), levels, _GROUP)
        for done in range(1, count):
            image, cost = groups.refit(noisy, pilot, levels)
            yield image, cost
            if done + 1 < count:
                pilot = pilot + (image - pilot) / (done + 1) ** 2
