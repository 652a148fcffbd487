"""The controls and keys of a review."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, get_args

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPixmap
from qtpy.QtWidgets import QLineEdit, QPushButton, QVBoxLayout, QWidget
from superqt import QLabeledDoubleSlider, QLabeledSlider

from napari_proximal.change import CHANGED, UNCHANGED, Status
from napari_proximal.gui._compare import Comparison, Mode
from napari_proximal.gui._layers import Loan
from napari_proximal.gui._parts import Keys, Note, Panel, add_row, button, form_layout, row, wrapped
from napari_proximal.gui._review._map_layers import MapLayers
from napari_proximal.gui._review._marks import MARK_COLOURS, Marks
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._table import RegionTable
from napari_proximal.gui._review._tour import Tour

_HINT = "N goes to the next region. A accepts it, R rejects it, F flickers the dates."


class ReviewTab(QWidget):
    """Sliders, the table, verdicts and brushes. Its keys work while it is on show."""

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__()
        self._panel, self._viewer, self._session = panel, panel.viewer, session
        self.layers: MapLayers | None = None
        self._dates: tuple[Any, ...] = ()
        self._hidden = Loan()
        self.comparison = Comparison(panel.viewer, self)
        self.table = RegionTable(panel)
        self.tour = tour = Tour(panel, session, self.table)
        self.marks = Marks(panel, session)
        self.buttons: dict[str, QPushButton] = {}
        self._actions: dict[str, Callable[[], Any]] = {}

        threshold: Any = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
        threshold.setRange(0, 1)
        threshold.setSingleStep(0.01)
        self.threshold = threshold
        self.min_area = QLabeledSlider(Qt.Orientation.Horizontal)
        rows = form_layout()
        add_row(rows, "Threshold", self.threshold, "The score above which a pixel has changed.")
        add_row(rows, "Least area", self.min_area, "Regions of fewer pixels are dropped.")
        self.summary, self.hint = Note(), Note(_HINT)
        self.hint.setObjectName("hint")
        self.hint.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.hint.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 6)
        self.note = QLineEdit()
        self.note.setPlaceholderText("Note on this region")
        self.note.setToolTip(wrapped("It goes into the report and the table of regions."))

        add, brush = self._add, self._toggle_brush
        looks = row(
            add("Curtain", "W", "Drag a line between the two dates.", self._toggle_curtain, True),
            add("Flicker", "F", "Show the other date.", self.flicker, True),
            add("Hide map", "H", "See the ground without the outlines.", self._toggle_map, True),
        )
        verdicts = row(
            add("Accept", "A", "This region changed.", partial(tour.judge, True)),
            add("Reject", "R", "This region did not change.", partial(tour.judge, False)),
            add("Next", "N", "Go to the next pending region; Shift goes back.", tour.advance),
            add("Undo", "U", "Take back the last step; Shift does it again.", tour.undo),
        )
        brushes = row(
            add("Changed", "C", "Paint a change that was missed.", partial(brush, CHANGED), True),
            add("Unchanged", "X", "Paint what is no change.", partial(brush, UNCHANGED), True),
            add("Erase", "E", "Rub marks out.", partial(brush, 0), True),
        )
        doubt = add("Least sure", "Q", "Go where a mark would teach the most.", tour.doubt)
        for key, mark in (("C", CHANGED), ("X", UNCHANGED)):
            swatch = QPixmap(10, 10)
            swatch.fill(QColor(MARK_COLOURS[mark]))
            self.buttons[key].setIcon(QIcon(swatch))
        self._actions |= {
            "Shift-N": partial(tour.advance, -1),
            "Shift-U": tour.redo,
            "Control-Z": tour.undo,
            "Control-Shift-Z": tour.redo,
            "Escape": partial(brush, None),
        }
        self._keys = Keys({key: partial(self.press, key) for key in self._actions})

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(rows)
        for widget in (looks, self.summary, self.table, row(self.note, doubt), verdicts, brushes):
            layout.addWidget(widget, widget is self.table)
        layout.addWidget(self.hint)

        for slider in (self.threshold, self.min_area):
            slider.valueChanged.connect(self._cut)
        self.note.editingFinished.connect(self._annotate)
        self.note.returnPressed.connect(self.table.setFocus)
        for signal in (tour.moved, self.marks.brush_changed, self.comparison.stopped):
            signal.connect(self._refresh)
        for signal in (tour.said, self.marks.refused, self.comparison.said):
            signal.connect(self._say)
        for signal in (session.reviewed, session.learning.busy_changed):
            signal.connect(self._refresh)
        session.mapped.connect(self._show_map)
        self.marks.made.connect(self._bind_keys)
        panel.front_changed.connect(self._bind_keys)
        panel.listen(self._viewer.layers.selection.events.active, self._refresh)
        self._viewer.mouse_drag_callbacks.append(self._pick)

    def clear(self, *, with_layers: bool) -> None:
        """Give the viewer back, before another map is shown or the widget closes."""
        self.comparison.stop()
        self._hidden.give_back()
        self.buttons["H"].setChecked(False)
        if self.layers is not None and with_layers:
            self.layers.remove()
        self.layers, self._dates = None, ()

    def release(self) -> None:
        self.clear(with_layers=False)
        self._keys.release()
        self._viewer.mouse_drag_callbacks.remove(self._pick)

    def begin(self, layers: MapLayers, before: Any, after: Any) -> None:
        """Take up the session's new map."""
        session = self._session
        self.layers, self._dates = layers, (before, layers.aligned or after)
        for slider in (self.threshold, self.min_area):
            slider.blockSignals(True)
        self.min_area.setRange(0, max(500, 10 * session.min_area))
        self.min_area.setValue(session.min_area)
        self.threshold.setValue(session.threshold)
        for slider in (self.threshold, self.min_area):
            slider.blockSignals(False)
        self.marks.start()
        self._say("")

    def press(self, key: str) -> None:
        """Do what a key or its button stands for."""
        if self._is_active:
            self.marks.collect()
            self._annotate()
            self._actions[key]()
        self._refresh()

    def flicker(self) -> None:
        if self.comparison.mode == "flicker":
            self.comparison.flip()
        else:
            self.comparison.shows_second = False
            self._compare("flicker")

    def keyPressEvent(self, event: Any) -> None:
        name = QKeySequence(event.keyCombination()).toString()
        name = name.replace("+", "-").replace("Ctrl", "Control").replace("Esc", "Escape")
        if name not in self._actions:
            super().keyPressEvent(event)
        elif not event.isAutoRepeat():
            self.press(name)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._bind_keys()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self._keys.release()

    @property
    def _is_active(self) -> bool:
        return self.layers is not None and self.isVisible() and self._panel.is_in_front

    def _add(
        self, text: str, key: str, tooltip: str, action: Callable[[], Any], latches: bool = False
    ) -> QPushButton:
        self._actions[key] = action
        widget = button(f"{text}  {key}", f"{tooltip} Key: {key}.", partial(self.press, key))
        widget.setCheckable(latches)
        widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.buttons[key] = widget
        return widget

    def _bind_keys(self, *_: Any) -> None:
        self._keys.release()
        if self.layers is not None and self._is_active:
            for provider in (self._viewer, self.marks.layer, *self.layers.overlays):
                if provider is not None:
                    self._keys.bind(provider)

    def _compare(self, mode: Mode) -> None:
        if any(date not in self._viewer.layers for date in self._dates):
            return self._say("One of the dates is no longer in the viewer.")
        try:
            self.comparison.show(self._dates[0], self._dates[1], mode)
        except ValueError as error:
            self._say(str(error))
        return None

    def _toggle_curtain(self) -> None:
        if self.comparison.mode == "curtain":
            self.comparison.stop()
        else:
            self._compare("curtain")

    def _toggle_map(self) -> None:
        if self._hidden:
            self._hidden.give_back()
        elif self.layers is not None:
            for layer in filter(None, (*self.layers.overlays, self.marks.layer)):
                self._hidden.set(layer, visible=False)

    def _toggle_brush(self, mark: int | None) -> None:
        self.marks.set_brush(None if self.marks.brush == mark else mark)
        self._say("" if self.marks.brush is None else "Drag to paint. Hold Space to pan; Esc ends.")

    def _pick(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click on a region, while the mouse only pans, makes it the current one."""
        if not self._is_active or self.marks.brush is not None:
            return
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            yield
        if self.layers is not None and np.abs(event.pos - start).max() <= 3:
            pixel = np.round(self._session.detection.pair.ground.to_pixels(position))
            self._annotate()
            self.tour.pick((int(pixel[0]), int(pixel[1])))

    def _cut(self, _value: Any) -> None:
        self._session.cut_at(self.threshold.value(), self.min_area.value())

    def _annotate(self) -> None:
        if self.note.isModified() and self.layers is not None:
            self.note.setModified(False)
            self.tour.annotate(self.note.text())

    def _show_map(self) -> None:
        if self.layers is not None:
            self.layers.show(self._session.map)
        self._refresh()

    def _say(self, text: str) -> None:
        self.hint.say(text or _HINT)

    def _refresh(self, *_: Any) -> None:
        current, brush, mode = self.tour.current, self.marks.brush, self.comparison.mode
        latched = {"W": mode == "curtain", "F": mode == "flicker", "H": bool(self._hidden)}
        latched |= {"C": brush == CHANGED, "X": brush == UNCHANGED, "E": brush == 0}
        for key, is_on in latched.items():
            self.buttons[key].setChecked(is_on)
        self.buttons["U"].setEnabled(bool(self._session.review.steps))
        if not self.note.isModified():
            self.note.setText(current.note if current else "")
        self.note.setEnabled(current is not None and not self.tour.is_doubt)
        counts = Counter(entry.status for entry in self.table.entries)
        text = ", ".join(f"{counts[s]:,} {s}" for s in get_args(Status) if counts[s])
        text = text or "No change at this threshold"
        self.summary.say(text + ("  ·  learning…" if self._session.learning.busy else ""))
