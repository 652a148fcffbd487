"""What every restoration tool returns."""

from dataclasses import dataclass, field
from typing import Any

from napari_proximal._core import Array, History, Remarks


@dataclass(frozen=True, eq=False)
class Restoration(Remarks):
    """A restored image.

    Attributes
    ----------
    image : The result, in the units and the order of axes of the input.
    history : The convergence record; its `status` says how the run ended.
    settings : Every option used, estimates included. Passing them again repeats the run.
    psf : From `deblur`, the kernel that was used or estimated; a list if the channels differ.
    """

    image: Array = field(repr=False)
    history: History
    settings: dict[str, Any]
    psf: Any = field(default=None, repr=False, kw_only=True)

    @property
    def converged(self) -> bool:
        """False if the run was cancelled, diverged or reached `max_iter`."""
        return self.history.status in ("converged", "finished")
