"""The role of each band, such as "red", "nir" or "qa_pixel", by what a file states of it."""

import re
from collections.abc import Mapping, Sequence

# The band tag that states a role outright.
ROLE = "role"

# Bands of classes or bit flags, and their names. A mean of two codes is some other code.
_CODE_NAMES = {
    "scl": r"scl|scene[ _]classification(?: map)?",
    "qa_pixel": "qa_pixel",
    "fmask": "fmask",
    "qa60": "qa60",
    "cloud_mask": "cloud[ _]?mask",
    "codes": "qa_radsat|qa_aerosol|cloud_qa|(?:pixel|radsat)_qa|bqa|qa[12]0|msk_classi_[a-z_]+",
}
CODE_ROLES = frozenset(_CODE_NAMES)
# Where two match at one place, the longer counts.
_WORDS = {
    "coastal": "coastal(?:[ _-]?(?:aerosol|blue))?|ultra[ _-]?blue",
    "blue": "blue",
    "green": "green",
    "yellow": "yellow",
    "red": "red",
    "rededge1": "red[ _-]?edge(?:[ _-]?1)?",
    "rededge2": "red[ _-]?edge[ _-]?2",
    "rededge3": "red[ _-]?edge[ _-]?3",
    "nir": "nir1?|near[ _-]?(?:infra[ _-]?red|ir)",
    "nir08": "nir08|narrow[ _-]?nir|nir[ _-]?narrow|red[ _-]?edge[ _-]?4",
    "nir09": "nir09|nir2|water[ _-]?vapou?r",
    "cirrus": "cirrus",
    "swir1": r"(?:swir|short[ _-]?wave[ _-]?infrared)[ _-]?1(?:\.?6)?",
    "swir2": r"(?:swir|short[ _-]?wave[ _-]?infrared)[ _-]?2(?:\.?2)?",
    "thermal": "thermal|tirs?1?|lwir(?:11)?",
    "thermal2": "(?:thermal|tirs?)2|lwir12",
    "pan": "pan|panchromatic",
    "angle": "angle|incidence",
    **{word: word for word in ("vv", "vh", "hh", "hv", "ndvi", "nbr", "ndwi", "mndwi", "ndbi")},
}
# The shortest, the usual and the longest centre, in µm. An earlier role chooses first.
_MICRONS = {
    "blue": (0.45, 0.48, 0.52),
    "green": (0.52, 0.56, 0.6),
    "red": (0.62, 0.66, 0.69),
    "nir": (0.76, 0.84, 0.9),
    "swir1": (1.55, 1.61, 1.75),
    "swir2": (2.05, 2.2, 2.35),
    "coastal": (0.4, 0.443, 0.45),
    "rededge1": (0.69, 0.705, 0.725),
    "rededge2": (0.725, 0.74, 0.76),
    "rededge3": (0.76, 0.783, 0.8),
    "nir08": (0.85, 0.865, 0.88),
    "nir09": (0.9, 0.945, 0.97),
    "cirrus": (1.35, 1.375, 1.4),
    "thermal": (10, 10.9, 11.6),
    "thermal2": (11.6, 12, 12.6),
}


def _numbered(roles: str) -> dict[str, str]:
    return {str(number): role for number, role in enumerate(roles.split(), start=1)}


# The role of each band number, as USGS, ESA and NASA list them.
SENSORS = {
    "tm": _numbered("blue green red nir swir1 thermal swir2 pan"),
    "oli": _numbered("coastal blue green red nir swir1 swir2 pan cirrus thermal thermal2"),
    "msi": _numbered("coastal blue green red rededge1 rededge2 rededge3 nir nir09 cirrus swir1")
    | {"12": "swir2", "8A": "nir08"},
    "modis": {"1": "red", "2": "nir", "3": "blue", "4": "green", "6": "swir1", "7": "swir2"},
}
_SENSOR_NAMES = {
    "tm": r"l[te]0[457]_|l[te][457]\d{13}|landsat[ _-]?(?:7|e?tm)|landsat[ _-]?[45][ _-]?tm",
    "oli": r"l[co]0[89]_|l[co][89]\d{13}|landsat[ _-]?(?:[89]|oli)|oli_tirs|hls\.l30",
    "msi": r"s2[a-d]_|sentinel[ _-]?2|hls\.s30|t\d\d[c-x][a-z]{2}_",
    "modis": "sur_refl_",
}
_NUMBER = re.compile(r"(?<![a-z\d])(?:b|band[ _]?)0?(8a|\d\d?)(?![a-z\d])", re.IGNORECASE)


def roles_of(
    names: Sequence[str],
    tags: Sequence[Mapping[str, str]],
    microns: Sequence[float | None],
    colours: Sequence[str],
    origin: str = "",
) -> tuple[str, ...]:
    """By tag, word, wavelength, the sensor's numbering or colour, in that order; "" if unknown.

    `origin` is any text that may name the sensor.
    """
    roles = [one.get(ROLE, "") for one in tags]
    for words in ([one.get("common_name", "") for one in tags], names):
        roles = _completed(roles, list(map(role_named, words)))
    for found in (_by_wavelength(microns), by_sensor(names, origin)):
        roles = _completed(roles, found)
    if set(roles) <= {"", *CODE_ROLES}:  # GDAL calls any three bands of bytes red, green and blue.
        roles = _completed(roles, list(map(role_named, colours)))
    if "nir" not in roles:
        roles = ["nir" if role == "nir08" else role for role in roles]
    return tuple(roles)


def _completed(roles: list[str], found: list[str]) -> list[str]:
    """A role that several bands claim, as in a stack of dates, is none's."""
    sure = {role for role in found if found.count(role) == 1 and role not in roles} | CODE_ROLES
    return [old or (new if new in sure else "") for old, new in zip(roles, found, strict=True)]


def code_named(name: str) -> str:
    """The kind of codes that the name of a band or a file ends in, if any."""
    for role, words in _CODE_NAMES.items():
        if re.search(rf"(?<![a-z])(?:{words})(?:[_-]\d+m)?$", name, re.IGNORECASE):
            return role
    return "scl" if name.startswith("SCL,") else ""  # As GDAL describes it.


def role_named(name: str) -> str:
    """The role that a name spells out; of several the last, since a place comes before a band."""
    matches = [
        (match.end(), len(match[0]), role)
        for role, words in _WORDS.items()
        for match in re.finditer(f"(?<![a-z])(?:{words})(?![a-z0-9])", name, re.IGNORECASE)
    ]
    numbers = [match.start() for match in _NUMBER.finditer(name)]
    end, _, role = max(matches, default=(0, 0, ""))
    return code_named(name) or ("" if numbers and numbers[-1] > end + 2 else role)


def stated_roles(text: str | Sequence[str]) -> tuple[str, ...]:
    """The roles that a user lists, as in "blue,green,red,nir". A dash stands for any other band."""
    words = [word.strip() for word in (re.split("[,;]", text) if isinstance(text, str) else text)]
    roles = tuple(word.lower() if word.lower() == "codes" else role_named(word) for word in words)
    for word, role in zip(words, roles, strict=True):
        if not role and word not in ("", "-"):
            raise ValueError(
                f"{word!r} is no role of a band. Use blue, green, red, nir, swir1, swir2, coastal, "
                "rededge1, thermal, vv, vh, angle, scl, qa_pixel or codes, and - for any other."
            )
        if role and role not in CODE_ROLES and roles.count(role) > 1:
            raise ValueError(f"Only one band can be {role}.")
    return roles


def _by_wavelength(microns: Sequence[float | None]) -> list[str]:
    roles = [""] * len(microns)
    for role, (low, usual, high) in _MICRONS.items():
        gaps = [
            (abs(length - usual), band)
            for band, length in enumerate(microns)
            if length and low <= length <= high and not roles[band]
        ]
        if gaps:
            roles[min(gaps)[1]] = role
    return roles


def band_number(name: str) -> str:
    """The 4 of B04, SR_B4 or Band 4, or the 8A of B8A; or nothing."""
    return ["", *_NUMBER.findall(name)][-1].upper()


def by_sensor(names: Sequence[str], origin: str = "") -> list[str]:
    """The roles of numbered bands, if the sensor is named, or only one has these numbers."""
    numbers = list(map(band_number, names))
    if not any(numbers):
        return [""] * len(names)
    sensor = _sensor_named(" ".join(names)) or _sensor_named(origin) or _sensor_with(names, numbers)
    return [SENSORS.get(sensor, {}).get(number, "") for number in numbers]


def _sensor_named(text: str) -> str:
    named = [k for k, v in _SENSOR_NAMES.items() if re.search(rf"(?<![a-z\d])({v})", text.lower())]
    return named[0] if len(named) == 1 else ""


def _sensor_with(names: Sequence[str], numbers: Sequence[str]) -> str:
    text, has = " ".join(names).upper(), set(numbers) - {""}
    if re.search("SR_B|QA_PIXEL|VCID", text):  # Landsat, whose band 6 was thermal until Landsat 8.
        if re.search("SR_B6|B9|B10|QA_AEROSOL", text):
            return "oli"
        return "tm" if re.search("ST_B6|VCID", text) or has == set("123457") else ""
    if "8A" in has or re.search("SCL|QA60", text):
        return "msi"
    if has == {str(number) for number in range(1, len(has) + 1)}:  # Bands that are merely counted.
        return ""
    for sensor, usual in (("tm", "123457"), ("tm", "1234578"), ("oli", "234567")):
        if has == set(usual):
            return sensor
    if has & {"8", "12"} and "10" not in has:  # Landsat's band 8 has a finer grid of its own.
        return "msi"
    if {"9", "10", "11"} & has and set("234567") <= has and not has & {"8", "12"}:
        return "oli"
    return "msi" if "B0" in text and has <= set("1234") else ""
