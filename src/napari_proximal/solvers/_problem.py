"""A convex problem: a sum of functions of linear maps of one unknown."""

import math
from copy import copy
from typing import Any

from napari_proximal._core import Array
from napari_proximal.functions import Function, relaxed_value
from napari_proximal.operators import Identity, Operator, as_operator, compose, gram


class Term:
    """x ↦ function(operator(x)).

    The operator is an `Operator`, a SciPy `LinearOperator`, a matrix, or None for the identity.
    """

    def __init__(self, function: Function, operator: Any = None) -> None:
        if not isinstance(function, Function):
            raise ValueError(
                f"A term takes a Function first and an operator second, not a "
                f"{type(function).__name__} first."
            )
        self.function = function
        plain = operator is None or isinstance(operator, Identity)
        self.operator: Operator | None = None if plain else as_operator(operator)

    def __repr__(self) -> str:
        parts = (self.function, self.operator) if self.operator else (self.function,)
        return f"Term({', '.join(type(part).__name__ for part in parts)})"

    @property
    def norm(self) -> float:
        """The norm of the operator."""
        return 1.0 if self.operator is None else float(self.operator.norm)

    def forward(self, x: Array) -> Array:
        """Ax; x itself if there is no operator."""
        return x if self.operator is None else self.operator(x)

    def adjoint(self, y: Array) -> Array:
        """A*y; y itself if there is no operator."""
        return y if self.operator is None else self.operator.adjoint(y)

    def gram(self, x: Array) -> Array:
        """A*Ax; x itself if that is what it comes to."""
        return x if self.operator is None or self.operator.isometry else gram(self.operator, x)


class Problem:
    """Minimise the sum of a data term and any number of priors, constraints and further data."""

    def __init__(self, data: Term, *priors: Term) -> None:
        if not all(isinstance(term, Term) for term in (data, *priors)):
            raise ValueError("A problem is made of terms. Wrap each function in Term(...).")
        # Solvers tell terms apart by identity, and a term given twice counts twice.
        self.data, self.priors = data, tuple(map(copy, priors))
        self.terms = (data, *self.priors)

    def __repr__(self) -> str:
        return f"Problem({', '.join(map(repr, self.terms))})"

    def measure(self, x: Array) -> tuple[float, float]:
        """The objective with its constraints left out, and their worst relative violation."""
        values, violations = zip(
            *(relaxed_value(term.function, term.forward(x)) for term in self.terms), strict=True
        )
        return sum(values), math.nan if math.isnan(sum(violations)) else max(violations)

    def objective(self, x: Array) -> float:
        """The objective, in which constraints count as zero even where x breaks them."""
        return self.measure(x)[0]

    def through(self, operator: Operator) -> "Problem":
        """The problem in c, where x = operator(c). With a frame's adjoint, the synthesis form."""
        return Problem(*(Term(t.function, compose(t.operator, operator)) for t in self.terms))
