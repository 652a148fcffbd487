"""Linear maps with an adjoint and a norm."""

import lazy_loader

# The stub's other names are offered to the other packages only, and are private.
__all__ = [
    "Adjoint", "BlockDCT", "Blur", "Decimation", "Diagonal", "Frame", "Gradient", "Hessian",
    "Identity", "IrregularSampling", "Operator", "Stack", "Truncation", "as_operator",
    "compose", "estimate_norm", "make_frame",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
