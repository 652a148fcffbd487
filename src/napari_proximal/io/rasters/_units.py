"""Lengths and times, as files spell them."""

import re
import unicodedata

MICRONS = {
    "pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "dm": 1e5, "m": 1e6,
    "km": 1e9, "inch": 25400.0, "ft": 304800.0,
}  # fmt: skip
_SECONDS = {
    "fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0,
    "h": 3600.0, "d": 86400.0,
}  # fmt: skip
_PREFIXES = {
    "pico": "p", "nano": "n", "micro": "µ", "milli": "m", "centi": "c", "deci": "d", "kilo": "k",
}  # fmt: skip
_WORDS = {
    "micron": "µm", "um": "µm", "angstrom": "Å", "ångström": "Å", "å": "Å", "a": "Å", "in": "inch",
    "inche": "inch", "foot": "ft", "feet": "ft", "px": "pixel", "pixel": "pixel", "us": "µs",
    "usec": "µs", "minute": "min", "min": "min", "hour": "h", "hr": "h", "day": "d",
}  # fmt: skip


def unit_named(text: object) -> str | None:
    """The usual symbol for a unit. One that is not known stays as it is written."""
    written = re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text or "")).strip()
    word = unicodedata.normalize("NFC", written).replace("μ", "µ").lower()
    if word in MICRONS or word in _SECONDS:
        return word
    if known := _WORDS.get(word) or _WORDS.get(word.removesuffix("s")):
        return known
    if found := re.fullmatch(r"(\w*?)(?:(m)et(?:er|re)|(s)ec(?:ond)?)s?", word):
        symbol = _PREFIXES.get(found[1], found[1]) + (found[2] or found[3])
        if symbol in MICRONS or symbol in _SECONDS:
            return symbol
    return written or None


def converted(length: float, unit: object, wanted: object) -> float | None:
    """A length in another unit, or None if the two cannot be compared."""
    have, want = unit_named(unit), unit_named(wanted)
    if have == want:
        return length
    return length * MICRONS[have] / MICRONS[want] if have in MICRONS and want in MICRONS else None


def in_seconds(time: float, unit: object) -> float | None:
    """A time in seconds, or None if `unit` is no unit of time."""
    factor = _SECONDS.get(str(unit_named(unit)))
    return None if factor is None else time * factor
