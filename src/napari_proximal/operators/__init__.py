"""Linear maps with an adjoint and a norm."""
