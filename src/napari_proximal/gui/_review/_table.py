"""The table of regions."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    Qt,
    Signal,
)
from qtpy.QtGui import QColor, QKeySequence
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_proximal.change import CHANGED, ONE_CLASS, Entry
from napari_proximal.gui._parts import Panel, wrapped
from napari_proximal.gui._review._legend import DATE_COLOURS, date_shade
from napari_proximal.gui._review._map_layers import DIRECTION_COLOURS
from napari_proximal.gui._review._session import Session

_SIGNS = {"pending": "", "accepted": " ✓", "rejected": " ✗"}
_SHORT = {"appeared": "+", "disappeared": "−", "unsure": "?"}
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole


class _Column(NamedTuple):
    """`tint` gives the colour behind a cell. A column that is `descending` is first sorted so."""

    header: str
    text: Callable[[Entry], str]
    key: Callable[[Entry], Any]
    descending: bool = False
    tint: Callable[[Entry], str | None] | None = None


def _id_text(entry: Entry) -> str:
    text = f"{entry.id}{_SIGNS[entry.status]}"
    return f"{text}✎" if entry.note else text


def _area_text(area: float) -> str:
    """Short enough for a narrow dock."""
    if area >= 1e5:
        return f"{area / 1e6:.2f}M" if area < 1e8 else f"{area / 1e6:,.0f}M"
    return f"{area:,.0f}" if area >= 100 else f"{area:.3g}"


def area_measure(session: Session) -> tuple[str, Callable[[Entry], float]]:
    """The unit of areas, and the area of an entry in it."""
    if (ground := session.state.detection.pixel_area) is None:
        return "pixels", lambda entry: entry.region.area
    # Hectares, once a pixel is as large as those of Sentinel-2.
    name, unit = ("ha", 1e4) if ground(np.zeros(1), np.zeros(1))[0] > 90 else ("m²", 1)
    return name, lambda e: ground(*np.reshape(e.region.centroid, (2, 1)))[0] * e.region.area / unit


def _columns(session: Session) -> list[_Column]:
    review, view, (unit, area) = session.review, session.state.view, area_measure(session)
    has_classes = review.classes != ONE_CLASS or review.has_footprints
    measure = view and view.measure

    def change(entry: Entry) -> float:
        return entry.measures.get(measure, math.nan)

    def colour(entry: Entry) -> str | None:
        known = 0 <= entry.mark - CHANGED < len(review.classes)
        return review.classes[entry.mark - CHANGED].colour if known else None

    columns = [
        _Column("#", _id_text, lambda e: e.id),
        _Column(
            unit.replace("pixels", "Pixels"),
            lambda e: _area_text(area(e)),
            lambda e: e.region.area,
            True,
        ),
        _Column("Score", lambda e: f"{e.region.score:.2f}", lambda e: e.region.score, True),
        _Column(
            "±" if has_classes else "Direction",
            lambda e: _SHORT[e.region.direction] if has_classes else e.region.direction,
            lambda e: e.region.direction,
            tint=lambda e: DIRECTION_COLOURS[e.region.direction],
        ),
    ]
    if session.is_series:
        columns[-1:], measure = _dated_columns(session.current.changes.dates), None
    if measure:
        columns.append(
            _Column(
                f"Δ{view.index}",
                lambda e: "" if math.isnan(change(e)) else f"{change(e):+.2f}",
                lambda e: math.inf if math.isnan(change(e)) else change(e),
            )
        )
    if has_classes:
        name = review.name_of
        columns.append(_Column("Class", lambda e: name(e.mark), lambda e: e.mark, tint=colour))
    elif not (measure or session.is_series):
        place = "{:.0f}, {:.0f}".format
        columns.append(
            _Column("Row, col", lambda e: place(*e.region.centroid), lambda e: e.region.centroid)
        )
    return columns


def _dated_columns(days: Sequence[date]) -> list[_Column]:
    """The sign of the size stands for the direction."""
    shade = partial(date_shade, min(days), max(days))
    return [
        _Column(
            "Date",
            lambda e: f"{e.region.date or ''}{'' if e.region.confirmed else '?'}",
            lambda e: e.region.date or date.max,
            tint=lambda e: DATE_COLOURS.get(shade(e)),
        ),
        _Column(
            "Size",
            lambda e: (
                ""
                if e.region.size is None
                else f"{e.region.size:+.2g}"
                if abs(e.region.size) < 10
                else f"{e.region.size:+.0f}"
            ),
            lambda e: e.region.size or 0,
        ),
    ]


class _Model(QAbstractTableModel):
    def __init__(self, parent: "RegionTable") -> None:
        super().__init__(parent)
        self.entries: list[Entry] = []
        self.columns: list[_Column] = []
        self.faint = QColor()

    def rowCount(self, parent: Any = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.entries)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        is_asked = role == _Role.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.columns[section].header if is_asked and section < len(self.columns) else None

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        entry, column = self.entries[index.row()], self.columns[index.column()]
        if role == _Role.DisplayRole:
            return column.text(entry)
        if role == _Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if entry.status == "rejected" and role == _Role.ForegroundRole:
            return self.faint
        is_tinted = role == _Role.BackgroundRole and entry.status != "rejected"
        if is_tinted and column.tint and (colour := column.tint(entry)):
            tint = QColor(colour)
            tint.setAlpha(60)
            return tint
        if role == _Role.ToolTipRole:
            fields = (entry.outline and entry.outline.fields) or {}
            facts = "".join(f" {key}: {value}." for key, value in list(fields.items())[:6])
            facts += "" if entry.region.confirmed else " Unconfirmed: only the last dates show it."
            return wrapped(
                f"{entry.status.capitalize()}, {entry.region.direction}.{facts} {entry.note}"
            )
        return None


class RegionTable(QTableView):
    """`chosen` gives the entry that the user went to, by mouse or arrow keys.

    `gathered` says that several are selected, or that they were until now.
    """

    chosen, gathered = Signal(object), Signal()

    def __init__(self, panel: Panel, session: Session) -> None:
        super().__init__()
        self._panel, self._session, self._model = panel, session, _Model(self)
        self.shown: Any = None
        self.tests: list[Callable[[Entry], bool]] = []  # What an entry must pass to be listed.
        self.several: list[Entry] = []  # Those that are selected, if more than one is.
        self._is_quiet = self._had_footprints = False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setTabKeyNavigation(False)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setMinimumHeight(90)
        self.setSizePolicy(self.sizePolicy().Policy.Expanding, self.sizePolicy().Policy.Ignored)
        side, top = self.verticalHeader(), self.horizontalHeader()
        assert side is not None
        assert top is not None
        side.hide()
        side.setDefaultSectionSize(self.fontMetrics().height() + 5)
        side.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        top.setStretchLastSection(True)
        top.setHighlightSections(False)
        top.setMinimumSectionSize(20)
        top.setToolTip("Click a heading to sort by it.")
        top.sectionClicked.connect(self.sort_by)
        self._order = 0, False
        panel.closed.connect(self.release)
        panel.theme_changed.connect(self._follow_theme)
        self._follow_theme()

    @property
    def entries(self) -> list[Entry]:
        return self._model.entries

    def fill(self) -> None:
        """Show the session's entries. What was rejected comes last."""
        session, model = self._session, self._model
        if session.review.has_footprints != self._had_footprints:  # Their IDs are no ranking.
            self._had_footprints = session.review.has_footprints
            self._order = (2, True) if self._had_footprints else (0, False)
        columns = _columns(session)
        column, descending = self._order if self._order[0] < len(columns) else (0, False)
        was, self.shown = self.shown, session.current
        entries = [one for one in self.shown.entries if all(test(one) for test in self.tests)]
        if column or descending:  # They come by ID.
            entries = sorted(entries, key=columns[column].key, reverse=descending)
        rejected = [entry for entry in entries if entry.status == "rejected"]
        entries = [entry for entry in entries if entry.status != "rejected"] + rejected
        is_laid_out = [one.header for one in columns] == [one.header for one in model.columns]
        is_laid_out &= len(str(len(entries))) <= len(str(len(model.entries)))
        bar: Any = self.verticalScrollBar()
        place, widths = bar.value(), list(map(self.columnWidth, range(len(columns) - 1)))
        model.beginResetModel()
        model.entries, model.columns = entries, columns
        model.endResetModel()
        samples = (
            f"{len(entries)}✓✎",
            "99,999",
            "0.00",
            "2021-04-03?" if session.is_series else "disappeared",
            "+0.00",
        )
        for index, (one, sample) in enumerate(zip(columns[:-1], samples, strict=False)):
            texts = one.header, "" if one.header == "±" else sample
            needed = 10 + max(map(self.fontMetrics().horizontalAdvance, texts))
            self.setColumnWidth(index, widths[index] if is_laid_out else needed)
        self.setColumnWidth(len(columns) - 1, 20)  # It takes the rest.
        bar.setValue(place)
        if self.several:
            # Another threshold numbers the pending regions anew.
            cuts = {(one.changes.threshold, one.changes.min_area) for one in (was, self.shown)}
            self._select({one.id for one in self.several} if len(cuts) == 1 else set())

    def _select(self, ids: set[int]) -> None:
        selection, lines = QItemSelection(), enumerate(self.entries)
        for is_in, run in groupby(lines, key=lambda line: line[1].id in ids):
            if is_in:
                rows = [row for row, _ in run]
                selection.select(self._model.index(rows[0], 0), self._model.index(rows[-1], 0))
        flags, model = QItemSelectionModel.SelectionFlag, self.selectionModel()
        assert model is not None
        with self._quiet():
            model.select(selection, flags.ClearAndSelect | flags.Rows)
        self._gather()

    def _selected(self) -> list[Entry]:
        model: Any = self.selectionModel()
        rows = {row for span in model.selection() for row in range(span.top(), span.bottom() + 1)}
        return [self.entries[row] for row in sorted(rows)]

    def _gather(self) -> None:
        was, selected = self.several, self._selected()
        self.several = selected if len(selected) > 1 else []
        if was or self.several:
            self.gathered.emit()

    @contextmanager
    def _quiet(self) -> Iterator[None]:
        self._is_quiet = True
        try:
            yield
        finally:
            self._is_quiet = False

    def release(self) -> None:
        self._model.beginResetModel()
        self.shown, self._model.entries, self.several = None, [], []
        self._model.endResetModel()

    def highlight(self, entry: Entry | None) -> None:
        """Select this entry alone, or none."""
        line = next((line for line, one in enumerate(self.entries) if one is entry), None)
        flags, model = QItemSelectionModel.SelectionFlag, self.selectionModel()
        assert model is not None
        with self._quiet():  # The view's own setCurrentIndex would heed a Shift that is held.
            index = _ROOT if line is None else self._model.index(line, 0)
            model.setCurrentIndex(index, flags.ClearAndSelect | flags.Rows)
        self._gather()

    def sort_by(self, column: int) -> None:
        is_again = column == self._order[0]
        self._order = (
            column,
            not self._order[1] if is_again else self._model.columns[column].descending,
        )
        selected = self._selected()
        self.fill()
        self.scrollToTop()
        if len(selected) == 1:
            self.highlight(selected[0])

    def selectionChanged(self, selected: Any, deselected: Any) -> None:
        super().selectionChanged(selected, deselected)
        if not self._is_quiet:
            self._gather()
            if len(entries := self._selected()) == 1:
                self.chosen.emit(entries[0])

    def mousePressEvent(self, event: Any) -> None:
        index, selected = self.indexAt(event.pos()), self._selected()
        if index.isValid() and len(selected) == 1 and selected[0] is self.entries[index.row()]:
            self.chosen.emit(selected[0])  # Qt says nothing of the same line again.
        super().mousePressEvent(event)

    def keyPressEvent(self, event: Any) -> None:
        if event.matches(QKeySequence.StandardKey.SelectAll):
            self.selectAll()
        elif event.text() or Qt.Key.Key_A <= event.key() <= Qt.Key.Key_Z:
            event.ignore()  # These are the review's keys, not a search.
        else:
            super().keyPressEvent(event)

    def _follow_theme(self) -> None:
        colours = self._panel.colours
        self._model.faint = QColor(colours.faint)
        self.setStyleSheet(
            f"QTableView {{ border: 1px solid {colours.foreground}; outline: 0 }}"
            f"QTableView::item:selected {{ background: {colours.accent}; color: {colours.text} }}"
            f"QHeaderView::section {{ background: {colours.foreground}; padding: 2px 4px;"
            " border: none }"
        )
