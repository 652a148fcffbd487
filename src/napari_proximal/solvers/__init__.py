"""Algorithms for convex problems."""

import lazy_loader

# The stub's other names are offered to the other packages only, and are private.
__all__ = [
    "Problem", "Solution", "Term", "applicable_solvers", "solve", "solver_names",
]  # fmt: skip
__getattr__, __dir__ = lazy_loader.attach_stub(__name__, __file__)[0], __all__.copy
