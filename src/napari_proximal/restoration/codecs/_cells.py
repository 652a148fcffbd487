"""The images that a quantiser would have treated alike, and the default choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_proximal._core import Array, Callback, History, unit_of
from napari_proximal.operators import Operator
from napari_proximal.restoration._channels import constant_channels, mix_channels
from napari_proximal.restoration._records import SolverOptions
from napari_proximal.restoration.denoisers import Workspace
from napari_proximal.restoration.noise import Grain, dct_matrix
from napari_proximal.restoration.priors import PlugAndPlay, half_quadratic
from napari_proximal.solvers import Passes, Schedule, follow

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
    colours, middle : The user's channels are `colours` times these, plus `middle`.
    """

    operator: Operator
    inverse: Callable[[Array], Array]
    centres: Array
    radii: Array
    decoded: Array
    level: float
    channel_levels: tuple[float, ...] | None = None
    colours: Array | None = None
    middle: float = 0.0

    def nearest(self, image: Array, share: float = 1.0) -> Array:
        """Move `image` into the cells, shrunk to `share` of their width."""
        offsets, reach = self.operator(image) - self.centres, share * self.radii
        return image + self.inverse(np.clip(offsets, -reach, reach) - offsets)

    def smooth(
        self,
        prior: PlugAndPlay,
        solver: SolverOptions,
        on_step: Callback | None,
        present: Callable[[Array], Array],
    ) -> tuple[Array, History]:
        """Alternate between denoising and going back into the cells."""
        level, unit = prior.weight or 0.0, unit_of(self.decoded)
        origin = self.decoded.mean(axis=(1, 2), keepdims=True)
        mixing, idle = np.eye(len(origin)), constant_channels(self.decoded)
        # Luma and chroma are mixed before the filter sees them.
        idle &= not (idle.all() or self.channel_levels)
        if self.channel_levels:
            # The filter turns its channels by a DCT. This makes it see ours, with equal noise.
            mixing = dct_matrix(len(origin)).T / self.channel_levels

        def to_filter(image: Array) -> Array:
            return mix_channels(mixing, ((image - origin) / unit).astype(np.float32))

        def from_filter(image: Array) -> Array:
            return mix_channels(np.linalg.inv(mixing), image.astype(origin.dtype)) * unit + origin

        def fit(image: Array, level: float) -> Array:
            return to_filter(self.nearest(from_filter(image), CORE))

        def finish(image: Array) -> Array:
            return present(self.nearest(from_filter(image), CORE))

        schedule = Schedule(to_filter(self.decoded))
        colours = np.eye(len(origin)) if self.colours is None else self.colours
        workspace = Workspace(
            report=schedule.report,
            grain=Grain(),
            idle=idle,
            to_user=lambda x: mix_channels(colours, from_filter(x)) + self.middle,
            to_working=lambda x: to_filter(mix_channels(np.linalg.inv(colours), x - self.middle)),
            unit=unit * float(colours[0, 0]),
            is_blocky=True,
        )

        def passes(count: int) -> Passes:
            denoise = prior.denoiser.series(workspace, count, None, None)
            return half_quadratic(fit, denoise, [level / unit] * count, schedule.start)

        solution = follow(
            schedule,
            passes,
            _PASSES,
            tol=solver.tol,
            max_iter=solver.max_iter,
            on_step=on_step,
            preview=finish,
            scale=level**2,
        )
        return finish(solution.x), solution.history
