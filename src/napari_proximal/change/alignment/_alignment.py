"""Where each pixel of the first date lies in the second."""

import math
from dataclasses import dataclass
from dataclasses import field as dataclass_field

import numpy as np
from scipy.ndimage import map_coordinates

from napari_proximal._core import Array, Shape

IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


class AlignmentError(ValueError):
    """The two dates could not be matched."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The map from the first date's grid to the second's.

    Attributes
    ----------
    shape : The size of the first date.
    transform : (a, b, c, d, e, f): pixel (row, column) lies at (a·row + b·column + c,
        d·row + e·column + f) in the second date.
    confidence : From 0 to 1, how well the dates agree under it; NaN if that was not measured.
    field : A smooth correction added to that position: (2, rows, columns) on a coarse grid that
        spans the first date from corner to corner. None if there is none.
    residuals : (places, 2, 2): a (row, column) of the first date, and how far the aligned second
        date still lies from it there. None if that was not measured.
    """

    shape: Shape
    transform: tuple[float, ...] = IDENTITY
    confidence: float = math.nan
    field: Array | None = dataclass_field(default=None, repr=False)
    residuals: Array | None = dataclass_field(default=None, repr=False)

    @property
    def matrix(self) -> Array:
        """`transform` as a 2×3 array."""
        return np.reshape(self.transform, (2, 3))

    @property
    def shift(self) -> tuple[float, float]:
        """How far the centre of the first date has moved in the second, as (rows, columns)."""
        centre = (np.array(self.shape) - 1) / 2
        rows, columns = self.matrix @ [*centre, 1] - centre
        return float(rows), float(columns)

    @property
    def is_identity(self) -> bool:
        """Whether the dates were compared as they are."""
        return self.transform == IDENTITY and self.field is None

    @property
    def residual(self) -> float:
        """The median length of the `residuals`, in pixels; NaN with fewer than five."""
        return self._residual(50)

    def _residual(self, percentile: float) -> float:
        if self.residuals is None or len(self.residuals) < 5:
            return math.nan
        return float(np.percentile(np.hypot(*self.residuals[:, 1].T), percentile))

    def __str__(self) -> str:
        if math.isnan(self.residual):
            return self._move()
        return (
            f"{self._move()} The residual is {self.residual:.1f} px, and over "
            f"{self._residual(90):.1f} px at a tenth of the places."
        )

    def _move(self) -> str:
        if math.isnan(self.confidence):
            return "The dates were compared as they are."
        if self.confidence == 0 and self.is_identity:
            return "Nothing in the dates could be matched, so they were compared as they are."
        sure = f"(confidence {self.confidence:.0%})"
        if self.is_identity:
            return f"The dates were left as they are: no clear misalignment {sure}."
        (a, b, _), (d, e, _) = self.matrix
        turn, zoom = math.degrees(math.atan2(b - d, a + e)), math.sqrt(abs(a * e - b * d))
        parts = ["shifted by {:+.2f} rows and {:+.2f} columns".format(*self.shift)]
        if abs(turn) >= 0.005:
            parts.append(f"turned by {turn:+.2f}°")
        if abs(zoom - 1) >= 5e-5:
            parts.append(f"scaled by {zoom:.4f}")
        if self.field is not None:
            parts.append(f"bent by up to {np.hypot(*self.field).max():.1f} px")
        return f"The second date was {', '.join(parts)} {sure}."

    def locate(self, place: Array) -> Array:
        """Where a (row, column) of the first date lies in the second."""
        target = self.matrix @ [*place, 1]
        if self.field is not None:
            node = (place * field_pitch(self))[:, None]
            target += [map_coordinates(f, node, order=1, mode="nearest")[0] for f in self.field]
        return target


def field_pitch(alignment: Alignment) -> Array:
    """The nodes of the field for each pixel, down and across."""
    nodes = (1, 1) if alignment.field is None else alignment.field.shape[1:]
    return np.subtract(nodes, 1) / np.maximum(np.subtract(alignment.shape, 1), 1)
