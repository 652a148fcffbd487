"""What a solver may ask of a linear map."""

from abc import ABC, abstractmethod

from napari_proximal._core import Array, Shape


class Operator(ABC):
    """A linear map A between real arrays of fixed shapes.

    Both directions keep the dtype of their argument and never write to it. With `out` they write
    the result there and return it.

    Attributes
    ----------
    input_shape, output_shape : Images have shape (channels, rows, columns).
    norm : An upper bound on ‖A‖, as tight as is known.
    isometry : True if A*A = Id, as for the analysis by a Parseval frame.
    coisometry : True if AA* = Id, as for a selection of orthonormal coefficients.
    """

    input_shape: Shape
    output_shape: Shape
    norm: float
    isometry: bool = False
    coisometry: bool = False
    is_convolution: bool = False

    @abstractmethod
    def __call__(self, x: Array, out: Array | None = None) -> Array:
        """Ax."""

    @abstractmethod
    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        """A*y."""


def deliver(result: Array, out: Array | None) -> Array:
    """Honour `out` for a result that could not be computed in place."""
    if out is None:
        return result
    out[...] = result
    return out
