"""Compiled forms of the solvers, for total-variation problems."""

from typing import Any


def fused_choice(problem: Any) -> Any:
    return None


def fused_steps(problem: Any, solver: str, start: Any) -> Any:
    return None
