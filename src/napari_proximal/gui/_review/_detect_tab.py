"""Choosing the dates, what to leave out, and how to align and compare them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QLineEdit

from napari_proximal._core import Tool, count_text
from napari_proximal._running import Request
from napari_proximal._running.files import Named, order_of, scene_of
from napari_proximal.gui._layers import (
    LayerChoice,
    Source,
    path_of,
    read_plane,
    record_of,
    set_pixel_size,
)
from napari_proximal.gui._parts import (
    Note,
    Panel,
    add_row,
    button,
    form_layout,
    row,
    show_row,
    vertical,
)
from napari_proximal.gui._review._date_bands import BandRoles, QualityBands
from napari_proximal.gui._review._dates import date_of
from napari_proximal.gui._review._inputs_tab import InputsTab, is_date
from napari_proximal.gui._review._tie_points import TiePoints
from napari_proximal.io import PixelSize, Profile, SavedReview


class DetectTab(InputsTab):
    """The inputs and options of `detect_changes`."""

    def __init__(self, panel: Panel, tool: Tool, reporting: Callable[[], Any]) -> None:
        super().__init__(panel, tool, reporting)
        self.after = LayerChoice(panel, prefer=self._rank_as_after)
        self.before = LayerChoice(panel, prefer=self._rank_as_before)
        self.roles, self.quality = BandRoles(), QualityBands(panel, (self.before, self.after))
        self.pixel_size = QLineEdit()
        self.pixel_size.setPlaceholderText("Such as 30 cm")
        self.pixel_size.editingFinished.connect(self._take_pixel_size)
        self.tie_points = TiePoints(panel)
        self.place = button(
            "Place",
            "When alignment fails: click a place on the first date, then the same place on the "
            "second. One pair gives a shift; three or more also a turn and a scale.",
            self._toggle_placing,
        )
        self.place.setCheckable(True)
        self.clear = button("Clear", "Remove all tie points.", self.tie_points.clear)
        self.tie_note = Note()

        hint = Note(
            "Choose two dates of one scene and press Run, then review what changed.", faint=True
        )
        rows = form_layout()
        for name in ("look_for", "min_difference"):
            taken: Any = self.form.rows.takeRow(self.form.controls[name].native)
            rows.addRow(taken.labelItem.widget(), taken.fieldItem.widget())
        self._add_rows(rows, "before", "after", "aoi", "exclude")
        add_row(
            rows,
            "Pixel size",
            self.pixel_size,
            "For dates that are on no map. It gives the areas, the scale bar and the saved files.",
        )
        ties = row(self.place, self.clear)
        add_row(self.form.rows, "Tie points", ties, "Matching places, for when alignment fails.")
        options = self.form.basic, self.tie_note, self.alignment, self.roles, self.quality
        vertical(self, hint, rows, *options, self.form.advanced, top=6).addStretch(1)
        self.form.set_values({})  # The rows that moved are shown or hidden in their new place.

        self.after.changed.connect(self.before.refresh)
        for menu in (self.before, self.after):
            menu.changed.connect(self._on_other_dates)
        self.tie_points.changed.connect(self._show_tie_points)
        panel.listen(self._viewer.layers.events.inserted, self._follow_sample)
        self._follow_roles()
        self._show_pixel_size()
        self._show_tie_points()

    @property
    def dates(self) -> tuple[Any, Any]:
        before, after = self.before.require("two dates"), self.after.require("two dates")
        if before is after:
            raise ValueError("Before and After are the same layer. Open or choose a second date.")
        return before, after

    def source(self, layer: Any) -> Source:
        return read_plane(layer, self._viewer)

    def request(
        self, options: dict[str, Any], **more: Any
    ) -> tuple[tuple[Source, Source], Callable[[], Request]]:
        """Take all that a run needs from the viewer: the dates, and a function for a worker."""
        before, after = self.dates
        self.choose(before, after)
        self.tie_points.finish()
        self._scale_dates()
        sources = self.source(before), self.source(after)
        dates = self.roles.given(list(map(date_of, sources, (path_of(before), path_of(after)))))
        first, second = self.quality.appliers((before, after))
        areas = self.exclude.reader(sources[0]), self.aoi.reader(sources[0])
        more["tie_points"] = self.tie_points.read(sources)
        return sources, lambda: Request(
            (first(dates[0]), second(dates[1])), options, *areas, **more
        )

    def choose(self, before: Any, after: Any) -> None:
        self.after.layer, self.before.layer = after, before

    def restore(self, saved: SavedReview, before: Any, after: Any) -> None:
        """Put back the inputs of a saved review."""
        self.choose(before, after)
        self.show_choices(saved.settings)
        self.roles.restore(saved.dates)
        self.quality.clear()
        self.quality.restore([date.quality for date in saved.dates])
        self._restore_areas(saved)
        self.tie_points.clear()
        if saved.tie_points is not None:
            self.tie_points.load((self.source(before), self.source(after)), saved.tie_points)

    def _rank(self, layer: Any) -> float:
        """Dates come before other layers, and the topmost wins between equals."""
        layers = self._viewer.layers
        return layers.index(layer) / len(layers) - (0 if is_date(layer) else 9)

    def _rank_as_after(self, layer: Any) -> float:
        orders = {_order(other, layer) for other in self._viewer.layers if is_date(other)}
        return sum(orders) + self._rank(layer)

    def _rank_as_before(self, layer: Any) -> float:
        after = self.after.layer
        if after is None or layer is after:
            return -99
        is_same_scene = scene_of(layer.name) == scene_of(after.name)
        order = _order(layer, after)
        return order + (is_same_scene and order > 0) + self._rank(layer)

    def _follow_sample(self, event: Any) -> None:
        if record_of(event.value).suits == "detect_changes":
            self.after.choose_afresh()
            self.before.choose_afresh()

    def _on_other_dates(self) -> None:
        self.alignment.say("")
        self.tie_points.expire()
        self.quality.follow_dates()
        self._follow_roles()
        self._show_pixel_size()

    def _show_pixel_size(self) -> None:
        layer, self._size_shown = self.before.layer, ""
        is_off_map = isinstance(layer, Image) and record_of(layer).georeference is None
        if is_off_map and layer in self._viewer.layers:
            self._size_shown = str(self.source(layer).pixel_size or "")
        self.pixel_size.setText(self._size_shown)
        show_row(self.pixel_size, is_off_map)

    def _take_pixel_size(self) -> None:
        with self._reporting():
            self._scale_dates()

    def _scale_dates(self) -> None:
        if (text := self.pixel_size.text().strip()) and text != self._size_shown:
            set_pixel_size(self.dates, PixelSize.read(text), self._viewer)
            self._show_pixel_size()

    def _follow_roles(self) -> None:
        layers = self.before.layer, self.after.layer
        is_open = [layer is not None and layer in self._viewer.layers for layer in layers]
        self.roles.follow(
            [self.source(one) if is_open[k] else None for k, one in enumerate(layers)]
        )

    def _first(self) -> Source:
        return self.source(self.before.require("two dates"))

    def _toggle_placing(self) -> None:
        with self._reporting():
            if self.tie_points.is_placing:
                self.tie_points.finish()
            else:
                before, after = self.dates
                self.choose(before, after)
                self.form.set_values({"align": True})
                self.tie_points.place((before, after), (self.source(before), self.source(after)))
        self._show_tie_points()

    def _show_tie_points(self) -> None:
        (first, second), is_placing = self.tie_points.counts, self.tie_points.is_placing
        pairs = min(first, second)
        text = f"{count_text(pairs, 'pair')} of tie points. " if pairs else ""
        if is_placing and first > second:
            text += "Now click the same place on the second date."
        elif is_placing:
            text += "Click a clear landmark on the first date" + (", or Run." if pairs else ".")
        self.tie_note.say(text.strip())
        self.place.setChecked(is_placing)
        self.clear.setEnabled(bool(first or second))


def _named(layer: Any) -> Named:
    path, profile = path_of(layer), record_of(layer).profile
    folders = Path(path).parent.parts if path else ()
    # napari numbers the layers of files that share a name.
    name = Path(path).stem if path and layer.name.startswith(f"{Path(path).stem} [") else layer.name
    return Named((*folders, name), lambda: profile or Profile())


def _order(one: Any, other: Any) -> int:
    """1 if `other` is the later date, -1 if it is the earlier, and 0 if that cannot be told."""
    with suppress(ValueError):
        if order := order_of(_named(one), _named(other)):
            return 1 if order.is_kept else -1
    return 0
