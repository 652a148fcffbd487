"""The error of a run, estimated without the truth. Nothing here knows Qt.

This is Stein's unbiased risk estimate, with the divergence found from one random probe (Ramani, Blu
and Unser 2008). The probe is a draw of the measured noise, so that its correlation and its
dependence on brightness count. Under a blur, the error is that of the blurred result.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_proximal._core import Array, Callback
from napari_proximal._running import Outcome
from napari_proximal.gui._frame._removed import noise_like
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import as_floats

# Of the noise. More would raise the level that a denoiser meets, and so favour smoothing; less
# would be lost in a solver's tolerance.
_NUDGE = 0.1


@dataclass(frozen=True, eq=False)
class Probe:
    """A draw of `noise`, and the data `nudged` along it."""

    noise: Array
    nudged: Array

    @classmethod
    def of(cls, task: Task, first: Outcome) -> "Probe | None":
        """None if the estimate does not hold: without noise, with outliers, or off the grid."""
        from napari_proximal.restoration import noise_of

        is_on_grid = task.tool.inputs[0].name not in task.readers
        if not is_on_grid or "sigma" not in first.settings or noise_of(first.settings).has_outliers:
            return None
        data = as_floats(task.source.array())
        noise = noise_like(data - task.residual(first), first.settings, task.source.channel_axis)
        if noise is None:
            return None
        nudged = data + _NUDGE * np.nan_to_num(noise)
        if noise_of(first.settings).floor is not None:  # Counts cannot go below their offset.
            nudged = np.maximum(nudged, np.nanmin(data))
        return cls(noise, nudged)

    def risk(self, task: Task, outcome: Outcome, start: Array | None, on_step: Callback) -> float:
        """The squared error of `outcome` over the noise's variance, by one more run.

        It has the same `start`, so that the two stop equally short of their optimum.
        """
        readers = task.readers | {task.tool.inputs[0].name: lambda _: self.nudged}
        again = replace(task, readers=readers)
        residual, data = task.residual(outcome), as_floats(task.source.array())
        moved = self.nudged - again.residual(again.run(on_step, start)) - (data - residual)
        terms = np.square(residual, dtype=float) + 2 * self.noise * moved / _NUDGE
        return float(np.nanmean(terms) / np.nanmean(np.square(self.noise, dtype=float)) - 1)
