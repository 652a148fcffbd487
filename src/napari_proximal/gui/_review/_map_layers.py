"""The layers that show a change map. There are few, so that the dates stay within reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap
from qtpy.QtGui import QColor

from napari_proximal._core import Callback
from napari_proximal._running import ChangeReview, Detection, SceneStore, plain_settings, pyramid
from napari_proximal.change import (
    CHANGED,
    DIRECTIONS,
    UNCLASSIFIED,
    DatedChanges,
    Entry,
    Patch,
    Picture,
    Review,
    ReviewedMap,
    blocks,
    ticker,
)
from napari_proximal.gui._layers import (
    LayerData,
    LayerRecord,
    Source,
    add_layer,
    keeping_selection,
    record_of,
    role_of,
)
from napari_proximal.gui._review._legend import DATE_COLOURS, date_shade
from napari_proximal.io import SeenSeries, as_dask

DIRECTION_COLOURS = dict(zip(DIRECTIONS, ("#ff8c1a", "#29b6f6", "#fff176"), strict=True))
# The values of the mask. Below _ACCEPTED they are a direction or, with several classes, a class.
_FIRST_CLASS, _NO_CLASS, _UNCHANGED_FOOTPRINT, _ACCEPTED, _SHADES = 4, 29, 30, 32, 3
_DATED = 130  # From here on, the mask of a series has the date in place of the direction.
_NO_CLASS_COLOUR = "#d7ccc8"
# napari traces outlines on the GUI thread, so beyond this many pixels it gets a pyramid.
_MOST_OUTLINED = 1_100_000
_COARSEST, _MOST_HELD = 128, 2**20
_OURS = LayerRecord(tool="detect_changes")  # Or a layer would be taken for a date.
_VEILED = 255  # In the mask: the region in view, which gets no outline.
_MOST_IN_ONE_LEVEL = 4096
_CHUNK = 512

# Each accepted value has another of its colour. napari outlines both, and so hatches the region.
_HATCHED = np.arange(256)
_HATCHED[_ACCEPTED : (1 + _SHADES) * _ACCEPTED] = np.roll(
    _HATCHED[_ACCEPTED : (1 + _SHADES) * _ACCEPTED], _ACCEPTED
)


def label_colours(colours: dict[int, str]) -> DirectLabelColormap:
    clear: dict[Any, Any] = {None: "transparent", 0: "transparent"}
    return DirectLabelColormap(color_dict=clear | colours)


def mask_colours(review: Review) -> dict[int, str]:
    """A class has its own colour once accepted, and a pale one until then."""
    colours = dict(enumerate(DIRECTION_COLOURS.values(), 1)) | {_UNCHANGED_FOOTPRINT: "#9e9e9e"}
    colours |= {_DATED + shade: colour for shade, colour in DATE_COLOURS.items()}
    named = enumerate((one.colour for one in review.classes), _FIRST_CLASS)
    for value, colour in (*named, (_NO_CLASS, _NO_CLASS_COLOUR)):
        colours[value] = QColor(
            *((2 * (tint or 0) + 765) // 5 for tint in QColor(colour).getRgb())
        ).name()
        colours |= {value + _ACCEPTED * (1 + shade): colour for shade in range(_SHADES)}
    return colours


def _shade(has_classes: bool, by_date: Callable[[Entry], int] | None, entry: Entry) -> int:
    if entry.mark < CHANGED:
        return _UNCHANGED_FOOTPRINT if entry.status == "pending" else 0
    value = _NO_CLASS if entry.mark == UNCLASSIFIED else _FIRST_CLASS + entry.mark - CHANGED
    if entry.status == "accepted":  # Neighbours differ, so that a line is drawn between them.
        return value + _ACCEPTED * (1 + entry.id % _SHADES)
    if has_classes:
        return value
    if by_date is not None:
        return _DATED + by_date(entry)
    return 1 + DIRECTIONS.index(entry.region.direction)


@dataclass(frozen=True, eq=False)
class DrawnMap:
    """A reviewed map with its mask and, of a series, its dates: each an array, or a pyramid."""

    reviewed: ReviewedMap
    mask: list[Picture] | Any
    dates: list[Picture] | Any
    histogram: Any
    advice: Any

    @classmethod
    def of(cls, reviewed: ReviewedMap) -> "DrawnMap":
        changes, by_date = reviewed.changes, None
        if isinstance(changes, DatedChanges):
            by_date = partial(date_shade, min(changes.dates), max(changes.dates))
        dates = None if by_date is None else _drawn(reviewed.picture(by_date), reviewed.labels)
        shade = partial(_shade, len(reviewed.review.classes) > 1, by_date)
        mask = _drawn(reviewed.picture(shade).hatched(_HATCHED), reviewed.labels)
        return cls(reviewed, mask, dates, changes.histogram, changes.advice)


def _drawn(whole: Picture, labels: Any) -> list[Picture] | Any:
    if np.prod(whole.shape) <= _MOST_OUTLINED and not hasattr(labels, "compute"):
        return np.asarray(whole, np.uint8)
    levels = pyramid(labels) if hasattr(labels, "compute") else []
    pictures = [whole.reduced(2**k, levels) for k in range(_level_count(whole.shape))]
    return [one.held() if np.prod(one.shape) <= _MOST_HELD else one for one in pictures]


def _level_count(shape: tuple[int, ...]) -> int:
    return 1 + max(int(np.log2(max(shape) / _COARSEST)), 1)


def _aligned_layer(detection: Detection, ground: Source, after: Source) -> LayerData | None:
    """The second date on the grid of the first, unless it lies there already."""
    changes = detection.unmarked
    corners = [(0, 0), (0, ground.shape[1]), (ground.shape[0], 0)]
    is_in_place = np.allclose(after.to_pixels(ground.to_world(corners)), corners, atol=1e-3)
    if changes.alignment.is_identity and is_in_place and after.shape == ground.shape:
        return None
    levels, name = pyramid(changes.aligned), f"{after.name} aligned"
    if detection.pair.is_scene:
        levels = [level.transpose(1, 2, 0) for level in levels]
    if after.channel_axis is None and len(levels[0].shape) == 3:
        levels = [level[..., 0] for level in levels]
    look = dict(after.look)
    if detection.pair.after.profile.scales != detection.pair.dates[1].usable.profile.scales:
        look["contrast_limits"] = None  # It was compared in physical units.
    facts = (after.channels, after.channel_axis, after.rgb)
    is_whole = detection.pair.after.bands == after.channels
    if is_whole and facts == (ground.channels, ground.channel_axis, ground.rgb):
        return replace(ground, look=look).image(levels, name, record=_OURS)
    rgb = after.rgb and is_whole
    levels = [level.mean(axis=-1) if level.ndim == 3 and not rgb else level for level in levels]
    data, options, kind = _flat_layer(ground, levels, name)
    return data, options | {"contrast_limits": look["contrast_limits"]}, kind


def _flat_layer(ground: Source, levels: list[Any], name: str) -> LayerData:
    look = {"name": name, "rgb": levels[0].ndim == 3, "multiscale": len(levels) > 1}
    metadata = replace(_OURS, georeference=ground.georeference).as_metadata()
    options = ground.placement() | look | {"metadata": metadata}
    return levels if len(levels) > 1 else levels[0], options, "image"


def view_layers(
    state: ChangeReview, ground: Source, on_step: Callback, dates: tuple[int, int] | None = None
) -> list[LayerData]:
    """Both dates under the view, if there is one; or two `dates` of a series."""
    detection, seen = state.detection, state.seen
    if isinstance(seen, SeenSeries):
        return _series_layers(seen.between(*dates or seen.shown), ground)
    layers, windows = [], list(blocks(ground.shape))
    tick = ticker(on_step, "Drawing the dates", 2 * len(windows))
    for index, date in enumerate(detection.pair.dates if seen.view else ()):
        if detection.pair.is_scene or max(ground.shape) > _MOST_IN_ONE_LEVEL:
            store = SceneStore((3, *ground.shape), np.uint8)
            for window in windows:
                tick()
                store.write(*window, np.moveaxis(seen.colours(index, window), -1, 0))
            levels = pyramid(store.lazy(-1))
        else:
            levels = [seen.colours(index, np.s_[:, :])]
        layers.append(_flat_layer(ground, levels, f"{date.name} view"))
    return layers


def _series_layers(seen: SeenSeries, ground: Source) -> list[LayerData]:
    """They change with every region, so those of a large scene are drawn only where they show."""
    layers = []
    for index, caption in enumerate(seen.captions):
        if np.prod(ground.shape) <= _MOST_OUTLINED:
            levels = [seen.colours(index, np.s_[:, :])]
        else:
            picture, count = seen.picture(index), _level_count(ground.shape)
            levels = [as_dask(picture.reduced(2**k), -1, _CHUNK) for k in range(count)]
        layers.append(_flat_layer(ground, levels, caption))
    return layers


@dataclass(frozen=True, eq=False)
class FirstLayers:
    """All that a worker makes ready for a new map."""

    ground: Source
    first: DrawnMap
    aligned: LayerData | None
    views: list[LayerData]

    @classmethod
    def of(
        cls, state: ChangeReview, sources: tuple[Source, ...], on_step: Callback
    ) -> "FirstLayers":
        ground = sources[0].crop(state.detection.pair.window)
        aligned = _aligned_layer(state.detection, ground, sources[1]) if sources[1:] else None
        return cls(
            ground, DrawnMap.of(state.reviewed), aligned, view_layers(state, ground, on_step)
        )


class _MaskLevel:
    """A level of the mask's pyramid, whose picture can be swapped under its layer."""

    ndim, dtype = 2, np.dtype(np.uint8)

    def __init__(self, picture: Picture) -> None:
        self.picture, self.shape = picture, picture.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        return self.picture[index]

    def lazy(self) -> Any:
        import dask.array as da

        meta = np.empty((0, 0), self.dtype)
        return da.from_array(self, _CHUNK, name=False, fancy=False, meta=meta)


class _Painted:
    """A Labels layer that follows one `part` of the drawn map.

    It is drawn in place: new data would make napari work out the extent of every layer again.
    """

    def __init__(
        self, viewer: Any, ground: Source, part: str, first: DrawnMap, add: Callable[..., Any]
    ) -> None:
        self._viewer, self._ground, self._part = viewer, ground, part
        drawn = getattr(first, part)
        self._levels = list(map(_MaskLevel, drawn)) if isinstance(drawn, list) else []
        self.layer = add([level.lazy() for level in self._levels] or [drawn.copy()])
        self._stale_view: Any = None

    def draw(self, new: DrawnMap, veil: Patch | None) -> None:
        if self.layer not in self._viewer.layers:
            return
        drawn = getattr(new, self._part)
        for level, picture in zip(self._levels, drawn, strict=False):
            level.picture = picture if veil is None else picture.veiled(veil, _VEILED)
        if not self._levels:
            drawn = np.array(drawn)
            if veil is not None:
                part = drawn[veil.window]
                part[veil.inside & (part > 0)] = _VEILED
            self.layer.data[...] = self._ground.map(drawn, "")[0]
        self._stale_view = self.layer.corner_pixels.tolist()

    def refresh(self) -> None:
        """napari rereads a pyramid itself when the view moves."""
        stale, self._stale_view = self._stale_view, None
        if stale is not None and self.layer in self._viewer.layers:
            has_moved = self.layer.visible and stale != self.layer.corner_pixels.tolist()
            if not (self._levels and has_moved):
                self.layer.refresh(extent=False)


class MapLayers:
    """The mask, over the dates as they are seen. A layer that the user deletes stays deleted."""

    def __init__(self, viewer: Any, drawn: FirstLayers) -> None:
        self._viewer, self._ground, self._shown = viewer, drawn.ground, drawn.first
        for layer in viewer.layers:  # The outlines of two maps could not be told apart.
            if record_of(layer).tool == "detect_changes" and role_of(layer) == "overlay":
                layer.visible = False
        self.aligned = drawn.aligned and add_layer(viewer, drawn.aligned)
        self.views = [add_layer(viewer, layer_data) for layer_data in drawn.views]
        self.score: Any = None
        self._veil: Patch | None = None
        self._classes = drawn.first.reviewed.review.classes
        colours = label_colours(mask_colours(drawn.first.reviewed.review))
        self._painted: list[_Painted] = []
        self.dates: Any = None
        if drawn.first.dates is not None:
            self.dates = self._add_painted("dates", "Change date", label_colours(DATE_COLOURS))
            self.dates.opacity = 0.7
        self.mask = self._add_painted("mask", "Change mask", colours)
        self.mask.contour, self.mask.opacity = 1, 1
        self._describe()

    @property
    def overlays(self) -> list[Any]:
        return [
            layer for layer in (self.score, self.dates, self.mask) if layer in self._viewer.layers
        ]

    def show(self, new: DrawnMap, veil: Patch | None) -> None:
        """Follow the map. No outline is drawn on the pixels of `veil`."""
        old, old_veil, self._shown, self._veil = self._shown, self._veil, new, veil
        review, score = new.reviewed.review, new.reviewed.changes.score
        if new is not old or veil is not old_veil:
            if review.classes != self._classes:
                self.mask.colormap = label_colours(mask_colours(review))
            self._classes = review.classes
            if (veil is None) != (old_veil is None):  # Dim the other outlines.
                self.mask.opacity = 1 if veil is None else 0.8
            for painted in self._painted:
                painted.draw(new, veil)
        if self.score in self._viewer.layers and score is not old.reviewed.changes.score:
            self.score.data = self._ground.map(pyramid(score), "")[0]
        self._describe()

    def fit_lines(self, dots: float) -> None:
        """A line of one pixel breaks up once a pixel has less than one of the screen's `dots`."""
        width, other = (1, 2) if dots >= 1 else (2, 1)
        if self.mask in self._viewer.layers and self.mask.contour == other:
            self.mask.contour = width

    def show_views(self, views: list[LayerData]) -> None:
        layers = self._viewer.layers
        if all(layer in layers for layer in self.views) and len(views) == len(self.views):
            for layer, (data, _, _) in zip(self.views, views, strict=True):
                layer.data = data
            if self.dates is not None:  # One may take the name that the other had.
                (before, after), names = self.views, [options["name"] for _, options, _ in views]
                after.name, before.name, after.name = "After", *names
            return
        with keeping_selection(self._viewer):
            self._remove(self.views)
            self.views = [self._below_overlays(add_layer(self._viewer, one)) for one in views]

    def toggle_score(self) -> None:
        with keeping_selection(self._viewer):
            if self.score in self._viewer.layers:
                self._remove([self.score])
            else:
                levels = pyramid(self._shown.reviewed.changes.score)
                look = {"colormap": "inferno", "contrast_limits": (0, 1), "opacity": 0.7}
                self.score = self._below_overlays(
                    self._add(levels, "Change score", "image", **look)
                )
                self._describe()

    def remove(self) -> None:
        self._remove([*self.overlays, *self.views, self.aligned])

    def refresh(self) -> None:
        """Show what `show` has drawn."""
        for painted in self._painted:
            painted.refresh()

    def _describe(self) -> None:
        for layer in self.overlays:
            layer.metadata["settings"] = plain_settings(self._shown.reviewed.changes)
            layer.editable = layer is self.score  # Paint belongs in the Marks layer.

    def _below_overlays(self, layer: Any) -> Any:
        layers = self._viewer.layers
        layers.move(layers.index(layer), min(map(layers.index, (*self.overlays, layer))))
        return layer

    def _remove(self, layers: list[Any]) -> None:
        for layer in layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _add_painted(self, part: str, name: str, colours: DirectLabelColormap) -> Any:
        add = partial(self._add, name=name, kind="labels", colormap=colours, cache=False)
        self._painted.append(_Painted(self._viewer, self._ground, part, self._shown, add))
        return self._painted[-1].layer

    def _add(self, levels: list[Any], name: str, kind: str, **look: Any) -> Any:
        record = replace(_OURS, role="overlay", source=self._ground.name)
        return add_layer(self._viewer, self._ground.map(levels, name, kind, record=record, **look))
