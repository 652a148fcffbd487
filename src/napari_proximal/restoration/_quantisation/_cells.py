"""The images that a quantiser would have treated alike, and the default choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core.image import unit_of
from napari_proximal._core.progress import Callback, History
from napari_proximal._core.types import Array
from napari_proximal.operators._base import Operator
from napari_proximal.restoration._auto._filter import GroupFilter
from napari_proximal.restoration._auto._watch import Passes, Watch
from napari_proximal.restoration._block_energy import dct_matrix

_PASSES = 4
# The truth is anywhere in a cell, so an estimate near its middle errs less than one at its edge.
CORE = 0.45


@dataclass(frozen=True)
class Cells:
    """Each coefficient of the true image, under `operator`, is within `radii` of `centres`.

    Attributes
    ----------
    inverse : From coefficients to an image that has them.
    decoded : The image at the centres.
    level : The size of the artefacts, as the standard deviation of a noise as visible.
    channel_levels : That of each channel, as a multiple of `level`, if they are luma and chroma.
    """

    operator: Operator
    inverse: Callable[[Array], Array]
    centres: Array
    radii: Array
    decoded: Array
    level: float
    channel_levels: tuple[float, ...] | None = None

    def nearest(self, image: Array, share: float = 1.0) -> Array:
        """Move `image` into the cells, shrunk to `share` of their width."""
        offsets, reach = self.operator(image) - self.centres, share * self.radii
        return image + self.inverse(np.clip(offsets, -reach, reach) - offsets)

    def smooth(
        self,
        level: float,
        tol: float | None,
        max_iter: int,
        on_step: Callback | None,
        present: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        """Alternate between the group filter at `level` and going back into the cells."""
        unit = unit_of(self.decoded)
        origin = self.decoded.mean(axis=(1, 2), keepdims=True)
        mixing = np.eye(len(origin))
        if self.channel_levels:
            # The filter turns its channels by a DCT. This makes it see ours, with equal noise.
            mixing = dct_matrix(len(origin)).T / self.channel_levels

        def to_filter(image: Array) -> Array:
            return np.tensordot(mixing.astype("f4"), ((image - origin) / unit).astype("f4"), 1)

        def from_filter(image: Array) -> Array:
            return (
                np.tensordot(np.linalg.inv(mixing).astype(origin.dtype), image, 1) * unit + origin
            )

        def passes(image: Array) -> Passes:
            for index in range(count):
                # Each pass moves the filter's blocks, so that none keep to the codec's grid.
                down, across = (index + 1) % 4, (3 * index + 2) % 4
                moved = np.pad(image, [(0, 0), (down, 0), (across, 0)], "symmetric")
                groups = GroupFilter(moved.shape, watch.report)
                groups.regroup(moved, level / unit, 8)
                moved, cost = groups.threshold(moved, level / unit)
                image = from_filter(moved[:, down:, across:])
                image = to_filter(self.nearest(image, CORE))
                yield image, cost * level**2

        count = max_iter if tol == 0 else min(_PASSES, max_iter)
        watch, start = Watch(on_step, lambda x: present(from_filter(x))), to_filter(self.decoded)
        image, history = watch.follow(passes(start), count, start, 1.0)
        if history.status == "converged" and (tol == 0 or count < _PASSES):
            history.status = "limit"
        return present(from_filter(image)), history
