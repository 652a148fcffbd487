"""The controls and keys of a review."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, get_args

import numpy as np
from qtpy.QtCore import QRectF, QSignalBlocker, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QLineEdit, QSizePolicy, QSlider
from superqt import QLabeledDoubleSlider, QLabeledSlider

from napari_proximal._core import Array
from napari_proximal.change import CHANGED, UNCHANGED, UNSEEN, Entry, Status
from napari_proximal.gui._parts import (
    Note,
    Panel,
    add_row,
    button,
    check_box,
    form_layout,
    plain_slot,
    row,
    vertical,
    wrapped,
)
from napari_proximal.gui._review._editor import Editor, Tool
from napari_proximal.gui._review._extra_layers import ExtraLayers
from napari_proximal.gui._review._filter import RegionFilter
from napari_proximal.gui._review._keyed_tab import (
    CLASS_KEYS,
    ClassButtons,
    ClassDialog,
    KeyedTab,
    swatch,
)
from napari_proximal.gui._review._marks import UNCHANGED_COLOUR
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._stage import Stage
from napari_proximal.gui._review._table import RegionTable
from napari_proximal.gui._review._tour import Tour

_HANDLE = 8  # The slider's ends lie half a handle inside it.
HINT = "N goes to the next region. A accepts it, R rejects it, F flickers the dates."
_ALL = "Select all that are listed, to judge them at once. Shift or Ctrl and a click select some."
_UNSEEN = "Paint what a date does not show, such as cloud. It leaves the map, and teaches nothing."
_TOOLS: dict[str, tuple[Tool, str]] = {
    "G": ("grow", "Add a missed change by a click, which grows to the edges around it."),
    "P": ("add", "Add a missed change as a polygon."),
    "D": ("redraw", "Draw this region's outline anew."),
    "S": ("split", "Cut this region along a line."),
    "M": ("merge", "Join another region to this one."),
}


def _is_class(brush: int | None) -> bool:
    return brush is not None and CHANGED <= brush != UNSEEN


class ThresholdSlider(QLabeledDoubleSlider):
    """Counts are drawn on a log scale, or those of the changes would not show beside the rest."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._panel, self.counts = panel, np.zeros(0)
        self.setRange(0, 1)
        self.setSingleStep(0.01)  # type: ignore[arg-type]
        self.setMinimumHeight(32)
        self._groove: Any = self.findChildren(QSlider)[0]
        self._groove.setStyleSheet(
            "QSlider { background: transparent }"
            "QSlider::groove:horizontal, QSlider::sub-page:horizontal { background: transparent }"
        )

    def show_histogram(self, counts: Array) -> None:
        """`counts` are over equal bins from 0 to 1."""
        self.counts = counts
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self.counts.any():
            return
        groove, colours = self._groove.geometry(), self._panel.colours
        heights = np.log1p(self.counts) / np.log1p(self.counts.max()) * (self.height() - 3) + 1
        width, painter = (groove.width() - 2 * _HANDLE) / len(heights), QPainter(self)
        for index, height in enumerate(heights.tolist()):
            is_above = (index + 0.5) / len(heights) > self.value()
            colour = QColor(colours.curves[1] if is_above else colours.faint)
            colour.setAlpha(150)
            left = groove.left() + _HANDLE + index * width
            painter.fillRect(QRectF(left, self.height() - height, width, height), colour)
        painter.end()


class ReviewTab(KeyedTab):
    """Sliders, the table, verdicts, edits and brushes."""

    def __init__(self, panel: Panel, session: Session, stage: Stage) -> None:
        super().__init__(panel, stage)
        self._session, self.marks = session, stage.marks
        self.table = RegionTable(panel, session)
        self.tour = tour = Tour(panel, session, stage, self.table)
        self.editor = editor = Editor(panel, session, stage, tour)

        self.threshold = ThresholdSlider(panel)
        self.min_area = QLabeledSlider(Qt.Orientation.Horizontal)
        rows = form_layout()
        rows.setVerticalSpacing(0)
        add_row(
            rows,
            "Threshold",
            self.threshold,
            "The score above which a pixel has changed. Behind it is the score's histogram.",
        )
        add_row(rows, "Least area", self.min_area, "Regions of fewer pixels are dropped.")
        self.summary = Note()
        self.summary.setWordWrap(False)
        self.summary.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.naming = button("Classes…", "Name and colour the kinds of change.", self.name_classes)
        self.retry = button(
            "", "Move the threshold to where the map would say something.", self._retry
        )
        self.retry.hide()
        self.only_new = check_box(
            "", "List only what the dates last added have brought or confirmed."
        )
        self.only_new.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.only_new.hide()
        self.filter = RegionFilter(self, session)
        self.filtering = button("Filter…", "List regions by score, area, date, class or status.")
        self.filtering.clicked.connect(plain_slot(self.filter.drop_from, self.filtering))
        self.all = button("All", _ALL, self.select_all)
        for one in (self.filtering, self.all):
            one.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.listed = Note(faint=True)
        self.listed.setWordWrap(False)
        self.listed.setSizePolicy(self.summary.sizePolicy())
        self.classes = ClassButtons(self.press, "Accept this region, or paint, as")
        self.note = QLineEdit()
        self.note.setPlaceholderText("Note on this region")
        self.note.setToolTip(wrapped("It goes into the report and the table of regions."))

        self.extras = ExtraLayers(panel, session)
        add, brush = self.add, self._toggle_brush
        looks = row(
            *self._comparing,
            add("Hide", "H", "See the ground without the outlines.", self._toggle_map, True),
            add("Score", "L", "Add the score as a layer, or remove it.", stage.toggle_score, True),
            self.extras.button,
        )
        verdicts = row(
            add("Accept", "A", "This region changed. Freeze it.", partial(tour.judge, None)),
            add("Reject", "R", "This region did not change.", partial(tour.judge, UNCHANGED)),
            add("Next", "N", "Go to the next pending region; Shift goes back.", tour.advance),
            add("Undo", "U", "Take back the last step; Shift does it again.", tour.undo),
        )
        tools = row(
            *(
                add(tool.capitalize(), key, tooltip, partial(editor.toggle, tool), True)
                for key, (tool, tooltip) in _TOOLS.items()
            )
        )
        brushes = row(
            add("Changed", "C", "Paint what is a change.", self._toggle_changed, True),
            add("Unchanged", "X", "Paint what is no change.", partial(brush, UNCHANGED), True),
            add("Unseen", "O", _UNSEEN, partial(brush, UNSEEN), True),
            add("Erase", "E", "Rub marks out.", partial(brush, 0), True),
        )
        asides = row(
            self.note,
            add("Turn", "T", "Accept this region with the other direction.", self._turn),
            add("Ask me", "Q", "Go where a verdict would teach the most.", tour.ask),
        )
        self.buttons["X"].setIcon(swatch(UNCHANGED_COLOUR))
        self._actions |= {
            "Shift-N": partial(tour.advance, -1),
            "Shift-A": self._withdraw,
            "Shift-U": tour.redo,
            "Control-Z": tour.undo,
            "Control-Shift-Z": tour.redo,
            "Escape": self._put_down,
            "Enter": editor.finish,
        }
        self._actions |= {k: partial(self._choose, m) for m, k in enumerate(CLASS_KEYS, CHANGED)}

        for small in (self.retry, self.naming, self.filtering, self.all):
            small.setFixedWidth(72)
        counts = row(self.summary, self.retry, self.naming)
        listing = row(self.listed, self.all, self.filtering)
        # The table is last. It takes up the messages and buttons that come and go at the panel's
        # foot, so no verdict moves from under the pointer.
        actions = verdicts, self.classes, asides, tools, brushes
        parts = rows, looks, *actions, counts, self.only_new, listing, self.table
        vertical(self, *parts, top=6, grows=self.table)

        for slider in (self.threshold, self.min_area):
            slider.valueChanged.connect(self._cut)
        self.only_new.toggled.connect(self._filter)
        self.filter.changed.connect(self._filter)
        self.table.gathered.connect(editor.cancel)
        self.note.editingFinished.connect(self._annotate)
        self.note.returnPressed.connect(self.table.setFocus)
        tour.said.connect(self.said)
        editor.said.connect(self.said)
        self.extras.said.connect(self.said)
        for signal in (tour.moved, session.learning.busy_changed):
            signal.connect(self.refresh)
        self.table.chosen.connect(editor.cancel)
        editor.ended.connect(partial(self.press, "Enter"))
        session.began.connect(self._begin)
        session.mapped.connect(self._show_histogram)
        stage.clicked.connect(self._click)

    def press(self, key: str) -> None:
        if key not in (*_TOOLS, "Enter", "W", "F", "H", "L", "V"):
            self.editor.cancel()
        super().press(key)

    def attempt(self, action: Callable[[], Any]) -> None:
        self.marks.collect()
        self._annotate()
        super().attempt(action)

    def select_all(self) -> None:
        self.table.selectAll()
        self.table.setFocus()

    def name_classes(self) -> None:
        ClassDialog(self, self._session.review.classes, self._set_classes).open()

    def hideEvent(self, event: Any) -> None:
        self.editor.cancel()
        super().hideEvent(event)

    def refresh(self, *_: Any) -> None:
        session, stage, current = self._session, self._stage, self.tour.current
        if session.current is None:
            return
        super().refresh()
        brush, classes = self.marks.brush, session.review.classes
        latched = {"H": stage.is_hidden, "L": stage.shows_score}
        latched |= {"C": _is_class(brush), "X": brush == UNCHANGED}
        latched |= {"O": brush == UNSEEN, "E": brush == 0}
        latched |= {key: tool == self.editor.tool for key, (tool, _) in _TOOLS.items()}
        for key, is_on in latched.items():
            self.buttons[key].setChecked(is_on)
        self.buttons["U"].setEnabled(bool(session.review.steps))
        self.editor.mark = min(self.editor.mark, CHANGED + len(classes) - 1)
        self.buttons["C"].setIcon(swatch(classes[self.editor.mark - CHANGED].colour))
        self.classes.show_classes(classes)
        self.classes.setVisible(len(classes) > 1)
        if not self.note.isModified():
            self.note.setText(current.note if current else "")
        self.note.setEnabled(current is not None)
        self.min_area.setEnabled(not session.review.has_footprints)
        counts = Counter([entry.status for entry in session.current.entries])
        if arrivals := session.review.arrivals:
            new = sum(entry.is_new for entry in session.current.entries)
            self.only_new.setText(f"Only what is new since {arrivals[-1].since}: {new:,}")
        text = ", ".join(f"{counts[s]:,} {s}" for s in get_args(Status) if counts[s])
        summary = text or "No change at this threshold"
        if session.learning.busy:
            summary, text = f"{summary} …", f"{text}. The map is learning."
        self.summary.say(summary)
        self.summary.setToolTip(text)
        filtered = f"Filtered: {len(self.table.entries):,} of {counts.total():,}"
        self.listed.say(filtered if self.table.tests else "Shift-click selects several.")

    def _begin(self) -> None:
        state = self._session.state
        with QSignalBlocker(self.threshold), QSignalBlocker(self.min_area):
            self.min_area.setRange(0, max(500, 10 * state.min_area))
            self.min_area.setValue(state.min_area)
            self.threshold.setValue(state.threshold)
        self.only_new.setVisible(bool(state.review.arrivals))
        self.only_new.setChecked(any(entry.is_new for entry in self._session.current.entries))
        self.filter.clear()

    def _filter(self, *_: Any) -> None:
        recent = [self._is_recent] if self.only_new.isChecked() else []
        self.table.tests = [*recent, *self.filter.tests()]
        self.tour.leave()
        self.table.fill()
        self.refresh()

    def _is_recent(self, entry: Entry) -> bool:
        """Whether it is new, or was judged since the last dates were added."""
        review = self._session.review
        later = review.steps[review.arrivals[-1].steps :] if review.arrivals else ()
        return entry.is_new or any(entry.outline in step.put for step in later)

    def redate(self, day: date) -> None:
        """Correct the date of the region in view."""

        def correct() -> None:
            self.tour.edit(self._session.state.redate(self.tour.shown(), day))
            self.said.emit(f"Accepted as having changed on {day}.")

        self.attempt(correct)

    def _show_histogram(self) -> None:
        self.threshold.show_histogram(self._session.map.histogram)
        other = self._session.map.advice and self._session.map.advice.threshold
        self.retry.setText(f"Try {other or 0:.2f}")
        self.retry.setVisible(other is not None)

    def _retry(self) -> None:
        self.threshold.setValue(self._session.map.advice.threshold)

    def _set_classes(self, classes: Any) -> None:
        self.marks.collect()
        self._session.take(self._session.state.with_classes(classes))
        self.table.setFocus()

    def _choose(self, mark: int) -> None:
        """A number key: the class of the brush if one is in hand, else that of the region."""
        review = self._session.review
        if mark >= CHANGED + len(review.classes):
            raise ValueError(f"There is no class on key {mark - 1}. Name one under Classes….")
        self.editor.mark = mark
        if self.marks.brush is None:
            self.tour.judge(mark)
        else:
            self.marks.set_brush(mark)
            self.said.emit(f"Drag to paint “{review.name_of(mark)}”. Esc puts the brush down.")

    def _turn(self) -> None:
        entry = self.tour.shown()
        other = "disappeared" if entry.region.direction == "appeared" else "appeared"
        self.tour.edit(self._session.state.turn(entry, other))
        self.said.emit(f"Accepted as having {other}.")

    def _withdraw(self) -> None:
        self.tour.edit(self._session.state.withdraw(self.tour.shown()))
        self.said.emit("The verdict is taken back, and that ground is the map's again.")

    def _put_down(self) -> None:
        if self.marks.brush is not None:
            self._toggle_brush(None)
        elif self.table.several:
            self.tour.leave()

    def _toggle_map(self) -> None:
        self._stage.hide_map(not self._stage.is_hidden)

    def _toggle_changed(self) -> None:
        self._toggle_brush(None if _is_class(self.marks.brush) else self.editor.mark)

    def _toggle_brush(self, mark: int | None) -> None:
        self.marks.set_brush(None if self.marks.brush == mark else mark)
        painting = "Drag to paint. Hold Space to pan; Esc ends. Accepted outlines stay as they are."
        self.said.emit("" if self.marks.brush is None else painting)

    def _click(self, place: Array, is_right: bool) -> None:
        if self.is_active and self.editor.tool is not None:
            self.attempt(partial(self.editor.click, place, is_right))
        elif self.is_active and not is_right:
            self.attempt(partial(self.tour.pick, (round(place[0]), round(place[1]))))

    def _cut(self, _value: Any) -> None:
        cut = self.threshold.value(), self.min_area.value()
        self._session.take(self._session.state.with_threshold(*cut))

    def _annotate(self) -> None:
        if self.note.isModified() and self._stage.layers is not None:
            self.note.setModified(False)
            self.tour.annotate(self.note.text())
