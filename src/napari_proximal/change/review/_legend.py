"""What the codes of a truth mean: as the user says, or as is usual where that leaves no doubt."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from napari_proximal.change.review._regions import CHANGED
from napari_proximal.change.review._review import NO_CHANGE, Review

# In a truth, 0 is unchanged and a class has its mark.
ANY_CHANGE, UNKNOWN = 1, 255
# Codes that no truth holds: for no value, for the ground outside all polygons, and for the rest.
MISSING, OUTSIDE, OTHER = "missing", "outside", "other"
FIELD = "field"  # Among the user's codes, it names the field that holds them.

Codes: TypeAlias = str | Mapping[Any, str] | None

_WORDS = {
    0: r"un-?changed|no[nt]?[ _-]?changed?|stable( .*)?|undisturbed",
    ANY_CHANGE: "changed?",
    UNKNOWN: r"unknown|unsure|uncertain|unclear|unlabell?ed|ignored?|no[ _-]?data",
}
_ANSWERS = {"no": "0", "false": "0", "yes": "1", "true": "1"}
_HIGHEST_MARK = CHANGED + 8
_MOST_LISTED = 12


class UnclearTruthError(ValueError):
    """A truth whose `legend` has None for the codes that might mean several things."""

    def __init__(self, message: str, legend: Mapping[str, int | None]) -> None:
        super().__init__(message)
        self.legend = dict(legend)


def code_text(value: Any) -> str:
    """One spelling for each code: 1, 1.0 and " 1" are the same, and so are "Built" and "built"."""
    text = "" if value is None else " ".join(str(value).replace("−", "-").split()).casefold()
    with suppress(ValueError):
        text = f"{float(text) + 0:.15g}"
    return MISSING if text in ("", "nan") else text


def stated_codes(codes: Codes) -> dict[str, str]:
    """From a mapping, or from text such as "1=unchanged,2=changed,255=unknown"."""
    if isinstance(codes, str):
        pairs = [part.rpartition("=") for part in re.split("[,;]", codes) if part.strip()]
        if not all(code.strip() and meaning.strip() for code, _, meaning in pairs):
            raise ValueError(
                f"Cannot read the truth's codes {codes!r}. Write them as in "
                "1=unchanged,2=changed,255=unknown."
            )
        codes = {code: meaning for code, _, meaning in pairs}
    return {code_text(code): str(meaning).strip() for code, meaning in (codes or {}).items()}


def meaning_of(name: str, review: Review) -> int | None:
    """What a word means in a truth, if it names a class or says whether the ground changed."""
    name = code_text(name)
    marks = {code_text(one.name): mark for mark, one in enumerate(review.classes, CHANGED)}
    meaning = next((k for k, words in _WORDS.items() if re.fullmatch(rf"({words})\.?", name)), None)
    return marks.get(name, meaning)


def meaning_text(meaning: int, review: Review) -> str:
    words = {0: NO_CHANGE, ANY_CHANGE: "changed", UNKNOWN: "unknown"}
    return words.get(meaning) or review.name_of(meaning)


def read_legend(
    found: Sequence[str],
    stated: Mapping[str, str],
    review: Review,
    *,
    names: Mapping[str, str] | None = None,
    outlines_changes: bool = False,
) -> dict[str, int]:
    """The meaning of each code `found`. The file may have `names` for them.

    A truth that `outlines_changes` needs no code for unchanged ground.
    """
    legend: dict[str, int | None] = {}
    for code in found:
        name, said = (names or {}).get(code), stated.get(code)
        if said is None and code not in (MISSING, "0", "#000000"):
            said = stated.get(OTHER)
        if said is not None:
            legend[code] = stated_meaning(said, review)
        elif name is not None:
            legend[code] = ANY_CHANGE if (own := meaning_of(name, review)) is None else own
        else:
            legend[code] = meaning_of(code, review) if _number(code) is None else None
    unread = [code for code in found if legend[code] is None and code != MISSING]
    # Another word names a kind of change; but beside "changed", or among many points, it may not.
    words = [code for code in unread if _number(code) is None]
    is_plain = any(re.fullmatch(_WORDS[ANY_CHANGE], code) for code in found)
    if is_plain or (len(words) > 1 and not outlines_changes):
        unread = [code for code in unread if code not in words]
    legend |= _usual(unread, set(legend.values()), review, outlines_changes, bool(stated))
    if legend.get(MISSING, 0) is None:
        is_change = outlines_changes and 0 not in legend.values()
        legend[MISSING] = ANY_CHANGE if is_change else UNKNOWN
    if None in legend.values():
        raise UnclearTruthError(_question(legend), legend)
    return {code: meaning for code, meaning in legend.items() if meaning is not None}


def stated_meaning(word: str, review: Review) -> int:
    if (meaning := meaning_of(word, review)) is None:
        classes = dict.fromkeys(["changed", *(one.name for one in review.classes)])
        raise ValueError(
            f"A code of the truth cannot mean {word!r}, only {NO_CHANGE}, {', '.join(classes)} "
            "or unknown."
        )
    return meaning


def _number(code: str) -> float | None:
    with suppress(ValueError):
        return int(code[1:], 16) if code.startswith("#") else float(_ANSWERS.get(code, code))
    return None


def _usual(
    codes: list[str], known: set[int | None], review: Review, outlines: bool, is_stated: bool
) -> dict[str, int]:
    """The meanings that these codes have wherever they are used together."""
    numbers = {code: number for code in codes if (number := _number(code)) is not None}
    # With 1 and 2 beside it, 0 is as often unlabelled as unchanged, and then 1 is unchanged.
    usual = {code: 0 for code, number in numbers.items() if number == 0 and 0 not in known}
    has_classes = any(0 < number <= _HIGHEST_MARK for number in numbers.values())
    for code, number in numbers.items():
        is_top = number in (255, 65535) and has_classes and not code.startswith("#")
        if is_top or number <= -99 or number > 1e30:
            usual[code] = UNKNOWN
    left = {code: number for code, number in numbers.items() if code not in usual}
    marks = range(CHANGED, CHANGED + len(review.classes))
    are_marks = len(left) > 1 and all(number in marks for number in left.values())
    if not (outlines or 0 in known or 0 in usual.values() or are_marks):
        return {code: meaning for code, meaning in usual.items() if meaning}
    usual |= {code: ANY_CHANGE for code in codes if code not in numbers}
    has_change = is_stated and bool(known - {0, UNKNOWN, None})
    is_single = len(left) == 1 and min(left.values()) > 0 and not has_change
    if is_single or all(CHANGED <= n <= _HIGHEST_MARK and n % 1 == 0 for n in left.values()):
        return usual | {code: int(n) if n in marks else ANY_CHANGE for code, n in left.items()}
    return {code: meaning for code, meaning in usual.items() if meaning}


def _question(legend: Mapping[str, int | None]) -> str:
    unread = [code for code, meaning in legend.items() if meaning is None]
    example = f"{unread[0]}=changed"
    if len(unread) > 1 and 0 not in legend.values():
        example = f"{unread[0]}={NO_CHANGE},{unread[1] if len(unread) == 2 else OTHER}=changed"
    elif MISSING in legend and 0 not in legend.values():
        example += f",{MISSING}={NO_CHANGE}"
    return (
        f"The truth has the codes {listed(legend)}, and it is not clear which mean {NO_CHANGE}, "
        f"changed or unknown. Set its codes, as in {example}."
    )


def listed(codes: Iterable[str]) -> str:
    codes = list(codes)
    if len(codes) > _MOST_LISTED:
        return f"{', '.join(codes[:_MOST_LISTED])} and {len(codes) - _MOST_LISTED:,} more"
    return ", ".join(codes)
