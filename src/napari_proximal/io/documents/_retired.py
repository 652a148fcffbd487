"""Options that a release stored in recipes and reviews, and that their tool does not take."""

from collections.abc import Mapping
from typing import Any

_RETIRED = {"detect_changes": ("version",)}


def without_retired(tool: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in stored.items() if name not in _RETIRED.get(tool, ())}
