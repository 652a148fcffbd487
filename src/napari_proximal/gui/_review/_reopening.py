"""Finding the dates of a saved review: in the viewer, in the review itself, or in their files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_proximal.gui._files import raster_layer
from napari_proximal.gui._layers import Source, add_layer
from napari_proximal.gui._review._pair import is_date
from napari_proximal.io import Raster, SavedDate, SavedReview, as_raster, load_review, open_raster


@dataclass(frozen=True, eq=False)
class Reopened:
    """A review, and for each date its layer or else a raster to make one from."""

    path: Path
    saved: SavedReview
    found: tuple[Any, ...]

    def layers(self, viewer: Any) -> list[Any]:
        """The two layers, added to the viewer if need be."""
        if any(not isinstance(one, Raster) and one not in viewer.layers for one in self.found):
            raise ValueError("A date was removed while the review was opening. Open it again.")
        return [
            _add(viewer, date, one) if isinstance(one, Raster) else one
            for date, one in zip(self.saved.dates, self.found, strict=True)
        ]


def reopen(path: Path, layers: list[tuple[Any, Source]], _job: Any) -> Reopened:
    """Read the file and look for its dates, in a worker."""
    saved = load_review(path)
    found: list[Any] = []
    for date in saved.dates:
        matches = (one for one, source in layers if one not in found and is_date(source, date))
        found.append(next(matches, None) or _raster_of(date))
    return Reopened(path, saved, tuple(found))


def _raster_of(date: SavedDate) -> Raster:
    if date.pixels is not None:
        axis = -1 if date.pixels.ndim == 3 else None
        return as_raster(date.pixels, date.georeference, axis, str(date.path or ""))
    if date.path is None or not date.path.exists():
        where = "is not open" if date.path is None else f"is no longer at {date.path}"
        raise ValueError(f"“{date.name}” {where}. Open that image, then the review again.")
    return open_raster(date.path)


def _add(viewer: Any, date: SavedDate, raster: Raster) -> Any:
    as_colour = date.rgb if date.pixels is not None else None
    data, options, kind = raster_layer(raster, viewer, as_colour)
    options |= {"name": date.name} | ({"contrast_limits": date.contrast} if date.contrast else {})
    return add_layer(viewer, (data, options, kind))
