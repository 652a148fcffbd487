"""When an image was taken, by its name or its metadata."""

import calendar
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import TypeAlias

from napari_proximal.io.rasters import Profile

# The year, then the month, day, hour, minute and second as far as they are stated.
When: TypeAlias = tuple[int, ...]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", r"[-_./: ]"
_MONTH = f"(?<![a-z])(?P<word>{'|'.join(f'{m}|{m[:3]}' for m in _MONTHS)})(?![a-z])"
_TIME = r"(?:[-_T ]?(?P<hour>[01]\d|2[0-3])[-:.h]?(?P<minute>[0-5]\d)[-:.m]?(?P<second>[0-5]\d)?)?"
# The fullest form first.
_FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)", re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?P<gap>{_GAP})(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?){_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_TIME}",
        rf"(?P<one>\d\d?)(?P<gap>{_GAP})(?P<other>\d\d?)(?P=gap){_YEAR}",
        rf"(?P<one>\d\d)(?P<other>\d\d){_YEAR}",
        rf"(?P<day>\d\d?){_GAP}?{_MONTH}{_GAP}?{_YEAR}",
        rf"{_MONTH}{_GAP}?(?:(?P<day>\d\d?),?{_GAP})?{_YEAR}",
        rf"{_YEAR}{_GAP}?{_MONTH}(?:{_GAP}?(?P<day>\d\d?))?",
        rf"{_YEAR}(?P<ordinal>\d\d\d)",
        rf"{_YEAR}[-/.](?P<month>\d\d)",
        rf"{_YEAR}(?P<month>\d\d)",
        _YEAR,
    )
]
_TAKEN = re.compile(
    r"acqui\w*(date|time)|date\w*acqui|sensing\w*(time|start)|product_start_time|^date(time)?$"
)
_EXIF_RECORD, _EXIF_TAKEN = 0x8769, 0x9003


def date_in_name(name: str, day_first: bool | None = None) -> When | None:
    """The date in a text, if any; of several the fullest, then the first.

    One such as 03/04/2021, in which either number may be the month, raises a ValueError, unless
    it is known whether the day comes first.
    """
    for form in _FORMS:
        for found in form.finditer(name):
            readings = _readings(found)
            if len(readings) > 1 and day_first is not None:
                readings = {
                    when for when in readings if (when[2] == int(found["one"])) == day_first
                }
            if len(readings) > 1:
                raise ValueError(
                    f"In {name}, {found[0]} may have the day or the month first. "
                    "Write dates as year-month-day."
                )
            if readings:
                return readings.pop()
    return None


def day_comes_first(texts: Sequence[str]) -> bool | None:
    """What dates such as 25/04/2021 prove of the others in their list; None if they disagree."""
    proofs = {
        int(found["one"]) > 12
        for text in texts
        for form in _FORMS
        if "one" in form.groupindex
        for found in form.finditer(text)
        if max(int(found["one"]), int(found["other"])) > 12 and _readings(found)
    }
    return proofs.pop() if len(proofs) == 1 else None


def without_dates(name: str) -> str:
    """A text with a space in place of each date."""
    for form in _FORMS:
        name = form.sub(lambda found: " " if _readings(found) else found[0], name)
    return name


def date_in_metadata(profile: Profile) -> When | None:
    """When a file says that it was taken; or else the day in its TIFF tag."""
    texts = [v for key, v in profile.tags.items() if _TAKEN.search(key.lower().replace(" ", "_"))]
    if profile.exif:
        from PIL import Image

        record = Image.Exif()
        record.load(profile.exif)
        texts.append(str(record.get_ifd(_EXIF_RECORD).get(_EXIF_TAKEN, "")))
    # Many programs put the time of saving there, and two dates are often saved on one day.
    texts.append(profile.tags.get("TIFFTAG_DATETIME", "")[:10])
    return next(filter(None, map(date_in_name, texts)), None)


def _readings(found: re.Match[str]) -> set[When]:
    """Each day of the calendar that a match can mean."""
    parts = {key: text for key, text in found.groupdict().items() if text and key != "gap"}
    if word := parts.pop("word", None):
        parts["month"] = str([month[:3] for month in _MONTHS].index(word[:3].lower()) + 1)
    numbers = {key: int(text) for key, text in parts.items()}
    year, fields = numbers["year"], ("year", "month", "day", "hour", "minute", "second")
    candidates = [tuple(numbers[field] for field in fields if field in numbers)]
    if "one" in numbers:
        one, other = numbers["one"], numbers["other"]
        candidates = [(year, one, other), (year, other, one)]
    elif "ordinal" in numbers:
        if not 1 <= numbers["ordinal"] <= 365 + calendar.isleap(year):
            return set()
        candidates = [(datetime(year, 1, 1) + timedelta(numbers["ordinal"] - 1)).timetuple()[:3]]
    readings: set[When] = set()
    for when in candidates:
        with suppress(ValueError):
            # A number such as 2048 is a size or a place.
            year, month, day = (*when, 1, 1)[:3]
            if datetime(year, month, day).year <= datetime.now().year + 1:
                readings.add(when)
    return readings
