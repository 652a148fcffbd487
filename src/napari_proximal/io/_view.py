"""Seeing two dates of many bands: any three as colour, or the normalised difference of two."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_proximal._core import Array
from napari_proximal.change import Patch, Region, ReviewedMap, Window
from napari_proximal.io.rasters import Profile, Raster, as_raster, bands_for, in_units

COMPOSITES = {
    "True colour": ("red", "green", "blue"),
    "Infrared": ("nir", "red", "green"),
    "Short-wave": ("swir2", "nir", "red"),
}
INDEXES = {"NDVI": ("nir", "red"), "NBR": ("nir", "swir2"), "NDWI": ("green", "nir")}
OTHER_INDEX = "ND"

_GLIMPSE = 1000
_NO_DATA = 128
_GAMMA = 0.8  # Most ground is much darker than roofs and clouds.
# From -1 to 1: brown, white, green. Colour-blind readers tell its ends apart.
_RAMP = np.array([(84, 48, 5), (191, 129, 45), (245, 245, 235), (53, 151, 120), (0, 60, 40)])


@dataclass(frozen=True)
class View:
    """How the dates are shown. Bands are counted from 0, in the date that has more.

    `bands` are red, green and blue. `index` names the normalised difference of `index_bands`,
    whose change is measured on each region, and which is shown instead if `shows_index`.
    Each band has one stretch, which the dates share once each is evened out by its own median and
    spread. With `same_limits` they are not evened out, so a value has one colour on both.
    """

    bands: tuple[int, ...] = (0, 1, 2)
    index: str | None = None
    index_bands: tuple[int, ...] = (0, 1)
    shows_index: bool = False
    same_limits: bool = False

    def __post_init__(self) -> None:
        for name, count in (("bands", 3), ("index_bands", 2)):
            object.__setattr__(self, name, bands := tuple(map(int, getattr(self, name))))
            if len(bands) != count or min(bands) < 0:
                kind = "A view" if count == 3 else "An index"
                raise ValueError(f"{kind} takes {count} bands, counted from 1.")
        if self.index not in (None, *INDEXES, OTHER_INDEX):
            raise ValueError(
                f"An index is {', '.join(INDEXES)} or {OTHER_INDEX}, not {self.index}."
            )

    @property
    def measure(self) -> str | None:
        """The name of the column that holds the change of the index."""
        return self.index and f"d_{self.index.lower()}"

    def with_index(self, text: str, find: Callable[[Sequence[str]], Any]) -> "View":
        """From "ndvi", "nbr:4,6" or "5,2", counted from 1. `find` gives the bands for roles."""
        parts = re.fullmatch(r"([A-Z]*):?(?:(\d+),(\d+))?", text.upper().replace(" ", ""))
        if parts is None or not (parts[2] or parts[1] in INDEXES):
            raise ValueError(f"An index is ndvi, nbr, ndwi, or two bands as in 4,3; not {text!r}.")
        name = parts[1] or OTHER_INDEX
        bands = (int(parts[2]) - 1, int(parts[3]) - 1) if parts[2] else find(INDEXES[name])
        if bands is None:
            raise ValueError(
                f"Nothing says which bands of both dates are {' and '.join(INDEXES[name])}, for "
                f"{name}. Give their numbers, as in {name.lower()}:4,3, or each date's roles."
            )
        return replace(self, index=name, index_bands=bands)


def usual_view(date: Raster) -> View:
    """True colour, or else the first bands. Sensors number theirs from blue to red."""
    first = {1: (0, 0, 0), 2: (0, 1, 0), 3: (0, 1, 2)}.get(date.bands, (2, 1, 0))
    return View(bands_for(COMPOSITES["True colour"], date) or first)


@dataclass(frozen=True, eq=False)
class SeenDates:
    """Two dates on one grid, under a view. With none, each is shown as the picture that it is.

    `numbers` are those that the view gives to their bands, if some were left out.
    """

    rasters: tuple[Raster, Raster]
    view: View | None = None
    numbers: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if (view := self.view) is None:
            return
        self._places(view.bands)
        fewest = min(date.bands for date in self.rasters)
        if view.index and max(self._places(view.index_bands)) >= fewest:
            raise ValueError(
                f"{view.index} needs band {max(view.index_bands) + 1} of both dates, and one has "
                f"only {fewest}."
            )

    def _places(self, bands: Sequence[int]) -> list[int]:
        """Where the bands of a view are in the rasters."""
        numbers = self.numbers or range(max(date.bands for date in self.rasters))
        if lacking := [band for band in bands if band not in numbers]:
            listed = ", ".join(str(number + 1) for number in numbers)
            raise ValueError(f"There is no band {lacking[0] + 1} among those compared: {listed}.")
        return list(map(numbers.index, bands))

    @classmethod
    def of(
        cls,
        changes: Any,
        before: Any,
        view: View | None = None,
        profile: Profile | None = None,
        numbers: tuple[int, ...] = (),
    ) -> "SeenDates":
        """The first date, which may be a raster, and the second, of this `profile`, as aligned."""
        axis = changes.settings.get("channel_axis")
        first, second = (
            as_raster(date, None, None if len(date.shape) == 2 else axis or 0)
            for date in (before, changes.aligned)
        )
        second = replace(second, profile=profile or second.profile)
        richer = max(first, second, key=lambda date: date.bands)
        usual = usual_view(richer).bands
        if view is None and (richer.bands > 3 or (richer.bands == 3 and usual != (0, 1, 2))):
            view = View(tuple(numbers[band] for band in usual) if numbers else usual)
        return cls((first, second), view, numbers)

    @property
    def step(self) -> int:
        """That of `glimpses`."""
        return math.ceil(max(self.rasters[0].size) / _GLIMPSE)

    @property
    def captions(self) -> tuple[str, str]:
        return "Before", "After"

    def around(self, patch: Patch, region: Region | None = None) -> "SeenDates":
        """The two dates that show the change on some pixels. A pair has no others."""
        return self

    def read(self, window: Window) -> tuple[Array, Array]:
        """All bands of both dates."""
        before, after = (date.floats(*window) for date in self.rasters)
        return before, after

    def measured(self, reviewed: ReviewedMap) -> ReviewedMap:
        """With the index of the second date less that of the first on each region, if any."""
        if self.view is None or self.view.measure is None:
            return reviewed
        return reviewed.measuring(
            self.view.measure, lambda window: self._index(1, window, 1) - self._index(0, window, 1)
        )

    def colours(self, date: int, window: Window, step: int = 1) -> Array:
        """Bytes (rows, columns, 3) for a window of every `step`th pixel."""
        return self._painted(date, self._shown(date, window, step))

    def glimpse(self, date: int) -> Array:
        """The colours of a whole date, at `step`."""
        return self._painted(date, self._glimpses[date])

    @property
    def _shows_index(self) -> bool:
        return self.view is not None and self.view.shows_index and self.view.index is not None

    @cached_property
    def _glimpses(self) -> list[Array]:
        return [self._shown(date, np.s_[:, :], self.step) for date in (0, 1)]

    @cached_property
    def _limits(self) -> list[Array]:
        """The low and high end of each shown band, for each date."""
        known = [one[:, np.isfinite(one).all(axis=0)] for one in self._glimpses]
        known = [one if one.size else np.zeros((len(one), 1)) for one in known]
        if self._shows_index:
            reach = max(np.percentile(np.abs(one), 99.5) for one in known)
            return [np.array([[-reach], [reach]])] * 2
        if self.view is None:  # Colours keep their balance.
            return [np.percentile(one, (0.2, 99.8))[:, None] for one in known]
        # Robust statistics, so that the changes barely move the limits.
        ranks = [np.percentile(one, (1, 15, 50, 85, 99), axis=1) for one in known]
        origins: Any = [(one[2], np.where(one[3] > one[1], one[3] - one[1], 1)) for one in ranks]
        origins = [(0, 1)] * 2 if self.view.same_limits else origins
        ends = [
            (one[[0, 4]] - zero) / unit for one, (zero, unit) in zip(ranks, origins, strict=True)
        ]
        shared = np.stack([np.minimum(*ends)[0], np.maximum(*ends)[1]])
        return [shared * unit + zero for zero, unit in origins]

    def _shown(self, date: int, window: Window, step: int) -> Array:
        if self._shows_index:
            return self._index(date, window, step)[None]
        raster = self.rasters[date]
        bands: Sequence[int] = self._places(self.view.bands) if self.view else ()
        if not bands or max(bands) >= raster.bands:
            bands = (0, 1, 2) if raster.bands > 2 else (0, 0, 0)
        return _read(raster, bands, window, step)

    def _index(self, date: int, window: Window, step: int) -> Array:
        assert self.view is not None
        # A ratio of stored numbers is not that of reflectances once there is an offset.
        bands = self._places(self.view.index_bands)
        values = _read(in_units(self.rasters[date]), bands, window, step)
        total = values[0] + values[1]
        return ((values[0] - values[1]) / np.where(total > 0, total, np.nan)).clip(-1, 1)

    def _painted(self, date: int, values: Array) -> Array:
        low, high = self._limits[date][..., None, None].astype(np.float32)
        shares = np.moveaxis(
            ((values - low) / np.where(high > low, high - low, 1)).clip(0, 1), 0, -1
        )
        if self._shows_index:
            stops = np.linspace(0, 1, len(_RAMP))
            shares = np.dstack([np.interp(shares, stops, tints / 255) for tints in _RAMP.T])
        elif self.view is not None:
            shares **= _GAMMA
        return np.nan_to_num(255 * shares + 0.5, nan=_NO_DATA).astype(np.uint8)


def _read(raster: Raster, bands: Sequence[int], window: Window, step: int) -> Array:
    distinct, order = np.unique(bands, return_inverse=True)
    return raster.select(distinct.tolist()).reduced(step).floats(*window)[order]
