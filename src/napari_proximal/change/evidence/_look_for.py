"""What to look for: any change, or one quantity that fell or rose."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from napari_proximal._core import Array, Option, unknown_choice

# The roles of a and b in (a − b) / (a + b).
INDICES = {
    "ndvi": ("nir", "red"),
    "nbr": ("nir", "swir2"),
    "ndwi": ("green", "nir"),
    "mndwi": ("green", "swir1"),
    "ndbi": ("swir1", "nir"),
}
# Each stands for the first of its entries that the bands allow.
PRESETS = {
    "flood": ("mndwi+", "ndwi+", "darker"),
    "burn scar": ("nbr-", "ndvi-", "darker"),
    "clearing": ("ndvi-", "brighter"),
}
CHOICES = (
    *("any", *PRESETS, "height", "darker", "brighter"),
    *(name + sign for name in INDICES for sign in "-+"),
)

_WORDS = {"any": 0, "darker": -1, "brighter": 1}
_SIGNS = {"": 0, "-": -1, "+": 1}
_FORM = re.compile(r"([a-z]+)(?::([1-9]\d{0,3})(?:,([1-9]\d{0,3}))?)?([+-]?)")

LookForOption: TypeAlias = Annotated[
    str,
    Option(
        "Look for",
        "Any change; what got darker or brighter (darker:4 reads band 4 alone); a height that "
        "moved, fell (height-) or rose; or an index that fell (ndvi-) or rose (ndwi+), with its "
        "bands if no file names them (ndvi:4,3-). flood, burn scar and clearing choose among "
        "these by the bands.",
        suggestions=lambda: CHOICES,
    ),
]


@dataclass(frozen=True)
class LookFor:
    """A quantity, and the `sign` of the changes that count: −1, +1, or 0 for both.

    `name` is "any", "darker", "brighter", "height", an index, or "nd" for any other normalised
    difference. `bands` are counted from 0: the two of an index, one alone, or none for the mean.
    """

    name: str = "any"
    sign: int = 0
    bands: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: str, roles: Sequence[str | None], radar: bool = False) -> "LookFor":
        """`roles` has an entry for each band, such as "nir", or None where it is not known."""
        words = re.sub(r"[ _-]+(?=[a-z])", " ", text.strip().lower().replace("−", "-"))
        if words in PRESETS:
            # Water, ash and bare soil all scatter less than what they replace.
            choices = ("darker",) if radar else PRESETS[words]
            words = next(one for one in choices if one in _WORDS or _bands(one[:-1], roles))
        parts = _FORM.fullmatch(words.replace(" ", ""))
        if parts is None or parts[1] not in (*_WORDS, "height", *INDICES, "nd"):
            raise ValueError(unknown_choice("look_for", text, CHOICES))
        name, sign = parts[1], _SIGNS[parts[4]]
        bands = tuple(int(band) - 1 for band in parts.group(2, 3) if band)
        if bands and max(bands) >= len(roles):
            raise ValueError(f"{text} needs band {max(bands) + 1}, and there are {len(roles)}.")
        if name in (*INDICES, "nd"):
            return cls._index(name, sign, bands, roles)
        if len(bands) > (name != "any") or (sign and name in _WORDS):
            raise ValueError(unknown_choice("look_for", text, CHOICES))
        return cls(name, _WORDS.get(name, sign), bands)

    @classmethod
    def _index(
        cls, name: str, sign: int, bands: tuple[int, ...], roles: Sequence[str | None]
    ) -> "LookFor":
        if not sign:
            raise ValueError(f"Say whether {name} fell ({name}-) or rose ({name}+).")
        bands = bands or _bands(name, roles)
        if not bands or len(set(bands)) < len(bands) or (name == "nd" and len(bands) < 2):
            wanted = " and ".join(INDICES.get(name, ["two different"]))
            raise ValueError(
                f"Nothing says which bands make {name}. Give the numbers of the {wanted} bands, "
                f"as in {name}:4,3{'-+'[sign > 0]}."
            )
        return cls(name, sign, bands)

    def __str__(self) -> str:
        """Text that parses to the same, whatever is known of the bands."""
        numbers = ",".join(str(band + 1) for band in self.bands)
        text = f"{self.name}:{numbers}" if numbers else self.name
        return text if self.name in _WORDS else text + ("", "+", "-")[self.sign]

    @property
    def is_measurement(self) -> bool:
        """Whether a value means the same on every date, as a brightness need not."""
        return self.name not in _WORDS

    def quantity(self, bands: Array) -> Array:
        """One plane from (bands, ...). An index is NaN where its bands hold no light."""
        if len(self.bands) < 2:
            return bands[self.bands[0]] if self.bands else bands.mean(0)
        first, second = bands[list(self.bands)]
        total = first + second
        return ((first - second) / np.where(total > 0, total, np.nan)).clip(-1, 1)


def _bands(index: str, roles: Sequence[str | None]) -> tuple[int, ...]:
    """The band that holds an index, or the two that make it; none if they are not known."""
    for wanted in ((index,), INDICES.get(index, ())):
        if set(wanted) <= set(roles):
            return tuple(roles.index(role) for role in wanted)
    return ()
