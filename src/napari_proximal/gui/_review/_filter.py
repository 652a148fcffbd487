"""Choosing which regions the table lists."""

import math
from collections.abc import Callable
from typing import Any, get_args

from qtpy.QtCore import QDate, QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QComboBox, QDateEdit, QDoubleSpinBox, QFrame, QLabel, QWidget

from napari_proximal.change import UNCHANGED, Entry, Region, Status, class_marks
from napari_proximal.gui._parts import button, form_layout, narrow, row
from napari_proximal.gui._review._session import Session
from napari_proximal.gui._review._table import area_measure


class RegionFilter(QFrame):
    """A form that drops from a button. Each range includes its ends, to two decimals."""

    changed = Signal()

    def __init__(self, parent: QWidget, session: Session) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self._session = session
        self._all_dates: list[QDate] = []
        self.setFrameShape(QFrame.Shape.Box)
        self.score = _limit(1, 2, 0.05), _limit(1, 2, 0.05)
        self.area = _limit(1e12, 2, 1), _limit(1e12, 2, 1)
        self.dates = QDateEdit(), QDateEdit()
        self.kind, self.status = narrow(QComboBox()), QComboBox()
        self.status.addItems(["any", *get_args(Status)])
        self._area_label, self._dates_row = QLabel(), _range(*self.dates)
        self._rows = rows = form_layout(self)
        rows.setContentsMargins(8, 8, 8, 8)
        rows.addRow("Score", _range(*self.score))
        rows.addRow(self._area_label, _range(*self.area))
        rows.addRow("Date", self._dates_row)
        rows.addRow("Class", self.kind)
        rows.addRow("Status", self.status)
        clear = button("Clear", "List every region again.", self.clear)
        rows.addRow(row(clear, button("Close", "The filter stays on.", self.hide)))
        for box in (*self.score, *self.area):
            box.valueChanged.connect(self.changed)
        for edit in self.dates:
            edit.setDisplayFormat("yyyy-MM-dd")
            edit.dateChanged.connect(self.changed)
        for menu in (self.kind, self.status):
            menu.currentIndexChanged.connect(self.changed)

    def clear(self) -> None:
        """Let all pass, and take the dates and classes of the session's map."""
        session = self._session
        with QSignalBlocker(self):
            for box in (*self.score, *self.area):
                box.setValue(0)
            self.kind.clear()
            self.status.setCurrentIndex(0)
            self._rows.setRowVisible(self._dates_row, session.is_series)
            if session.is_series:
                days = session.current.changes.dates
                for edit, day in zip(self.dates, (min(days), max(days)), strict=True):
                    edit.setDate(QDate(day))
            self._all_dates = [edit.date() for edit in self.dates]
            self._list_classes()
            self._area_label.setText(f"Area ({area_measure(session)[0]})")
        self.changed.emit()

    def drop_from(self, source: QWidget) -> None:
        with QSignalBlocker(self):
            self._list_classes()
        self.adjustSize()
        corner = source.mapToGlobal(source.rect().topRight())
        self.move(corner.x() - self.width(), corner.y() - self.height())  # Clear of the table.
        self.show()

    def tests(self) -> list[Callable[[Entry], bool]]:
        """What an entry must pass; nothing if the filter is clear."""
        tests: list[Callable[[Entry], bool]] = []
        area_of = area_measure(self._session)[1]
        for boxes, measure in ((self.score, _score_of), (self.area, area_of)):
            if any(ends := [box.value() for box in boxes]):
                tests.append(_within(ends[0], ends[1] or math.inf, measure))
        if self._all_dates and [edit.date() for edit in self.dates] != self._all_dates:
            first, last = (edit.date().toString("yyyy-MM-dd") for edit in self.dates)
            tests.append(lambda entry: first <= str(entry.region.date) <= last)
        if (mark := self.kind.currentData()) is not None:
            tests.append(lambda entry: entry.mark == mark)
        if (status := self.status.currentText()) != "any":
            tests.append(lambda entry: entry.status == status)
        return tests

    def _list_classes(self) -> None:
        chosen, review = self.kind.currentData(), self._session.review
        self.kind.clear()
        self.kind.addItem("any")
        for mark in (*class_marks(self._session.current), UNCHANGED):
            self.kind.addItem(review.name_of(mark), mark)
        self.kind.setCurrentIndex(max(self.kind.findData(chosen), 0))


def _score_of(entry: Entry) -> float:
    return entry.region.score


def _within(low: float, high: float, measure: Callable[[Entry], float]) -> Callable[[Entry], bool]:
    """The table is filled again at each verdict, so each region is measured only once."""
    known: dict[Region, bool] = {}

    def test(entry: Entry) -> bool:
        if entry.region not in known:
            known[entry.region] = low <= round(measure(entry), 2) <= high
        return known[entry.region]

    return test


def _limit(most: float, decimals: int, step: float) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setRange(0, most)
    box.setDecimals(decimals)
    box.setSingleStep(step)
    box.setSpecialValueText("any")
    box.setFixedWidth(112)
    return box


def _range(low: Any, high: Any) -> QWidget:
    return row(low, QLabel("to"), high)
