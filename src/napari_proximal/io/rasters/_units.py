"""Lengths and times, as files spell them. pint knows the names and the factors."""

import re
from functools import cache
from typing import Any

# To pint, px is a length and a is a year.
_SPELLINGS = {
    "px": "pixel", "pixels": "pixel", "micron": "µm", "microns": "µm", "a": "Å", "å": "Å",
}  # fmt: skip
# Any other unit is left alone: "au" is more often arbitrary than astronomical.
_LENGTHS = ("meter", "angstrom", "inch", "foot")
_TIMES = ("second", "minute", "hour", "day")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_name(unit: object) -> str:
    """What pint calls a unit, in whatever case it is written; nothing if it does not know it."""
    if not (word := _unescaped(unit).lower()):
        return ""
    try:
        return _registry().get_name(_SPELLINGS.get(word, word))
    except (AttributeError, TypeError):  # pint's errors for an unknown name or a wrong prefix.
        return ""


def _unescaped(text: object) -> str:
    """ImageJ writes µ as \\u00B5."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text or "")).strip()


def unit_named(text: object) -> str | None:
    """The usual symbol for a unit. One that is not known stays as it is written."""
    name = _pint_name(text)
    if name in ("inch", "pixel"):
        return name
    if name.endswith(_LENGTHS + _TIMES):
        return _registry().get_symbol(name).replace("\N{GREEK SMALL LETTER MU}", "µ")
    return _unescaped(text) or None


def is_length(unit: object) -> bool:
    """Whether a unit is one of length, rather than pixels or an unknown one."""
    return _pint_name(unit).endswith(_LENGTHS)


def converted(length: float, unit: object, wanted: object) -> float | None:
    """A length in another unit, or None if the two cannot be compared."""
    if unit == wanted or unit_named(unit) == unit_named(wanted):
        return length
    return _scaled(length, unit, wanted) if is_length(unit) and is_length(wanted) else None


def in_seconds(time: float, unit: object) -> float | None:
    """A time in seconds, or None if `unit` is no unit of time."""
    return _scaled(time, unit, "s") if _pint_name(unit).endswith(_TIMES) else None


def _scaled(value: float, unit: object, wanted: object) -> float:
    found = _registry().convert(float(value), _pint_name(unit), _pint_name(wanted))
    return float(f"{found:.15g}")  # Else 1500 nm is 1.4999999999999998 µm.
