"""The table of regions."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_proximal.change import Entry, Point, Status
from napari_proximal.gui._parts import Panel, wrapped
from napari_proximal.gui._review._map_layers import DIRECTION_COLOURS
from napari_proximal.gui._review._session import Map
from napari_proximal.io import Row

_SIGNS = {"pending": "", "partly accepted": " ◐", "accepted": " ✓", "rejected": " ✗"}
_HEADERS = ("#", "Area", "Score", "Direction", "Row, col")
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole


def _area_text(area: float) -> str:
    """Short enough for a narrow dock."""
    if area >= 1e5:
        return f"{area / 1e6:.2f}M" if area < 1e8 else f"{area / 1e6:,.0f}M"
    return f"{area:,.0f}" if area >= 10 else f"{area:.2g}"


class _Model(QAbstractTableModel):
    def __init__(self, parent: "RegionTable") -> None:
        super().__init__(parent)
        self.lines: list[tuple[Entry, Row]] = []
        self.faint = QColor()

    def rowCount(self, parent: Any = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.lines)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return 0 if parent.isValid() else len(_HEADERS)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        if role != _Role.DisplayRole or orientation != Qt.Orientation.Horizontal:
            return None
        in_metres = section == 1 and self.lines and "area_m2" in self.lines[0][1]
        return "Area m²" if in_metres else _HEADERS[section]

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        (entry, row), column = self.lines[index.row()], index.column()
        if role == _Role.DisplayRole:
            area = row.get("area_m2", row["area_px"])
            return (
                f"{row['id'] or ''}{_SIGNS[entry.status]}{' ✎' * bool(entry.note)}",
                _area_text(area),
                f"{row['score']:.2f}",
                row["direction"],
                f"{row['row']:.0f}, {row['column']:.0f}",
            )[column]
        if role == _Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if role == _Role.ForegroundRole and entry.status == "rejected":
            return self.faint
        if role == _Role.BackgroundRole and column == 3 and entry.status != "rejected":
            tint = QColor(DIRECTION_COLOURS[row["direction"]])
            tint.setAlpha(60)
            return tint
        if role == _Role.ToolTipRole:
            return wrapped(f"{entry.status.capitalize()}. {entry.note}")
        return None


class RegionTable(QTableView):
    """`chosen` gives the entry that the user went to, by mouse or arrow keys."""

    chosen = Signal(object)

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._model, self._is_quiet = panel, _Model(self), False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setMinimumHeight(110)
        side, top = self.verticalHeader(), self.horizontalHeader()
        assert side is not None
        assert top is not None
        side.hide()
        side.setDefaultSectionSize(self.fontMetrics().height() + 5)
        top.setResizeContentsPrecision(40)
        top.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        top.setStretchLastSection(True)
        top.setHighlightSections(False)
        top.setToolTip("Click a heading to sort by it.")
        top.sectionClicked.connect(self._sort_by)
        self._order = 0, False
        panel.theme_changed.connect(self._follow_theme)
        self._follow_theme()

    @property
    def entries(self) -> list[Entry]:
        return [entry for entry, _ in self._model.lines]

    def fill(self, new: Map) -> None:
        self._set_lines(list(zip(new.entries, new.rows, strict=True)))

    def set_status(self, entry: Entry, status: Status) -> None:
        """Show a verdict at once, ahead of the map."""
        self._set_lines(
            [
                (replace(one, status=status) if one is entry else one, row)
                for one, row in self._model.lines
            ]
        )

    def at(self, point: Point) -> Entry | None:
        """The smallest region whose box holds `point`."""
        around = (
            entry
            for entry in self.entries
            if entry.region.bbox[0] <= point[0] < entry.region.bbox[2]
            and entry.region.bbox[1] <= point[1] < entry.region.bbox[3]
        )
        return min(around, key=lambda entry: entry.region.area, default=None)

    def highlight(self, entry: Entry | None) -> None:
        line = next((line for line, one in enumerate(self.entries) if one is entry), None)
        self._is_quiet = True
        try:
            self.setCurrentIndex(_ROOT if line is None else self._model.index(line, 0))
        finally:
            self._is_quiet = False

    def selectionChanged(self, selected: Any, deselected: Any) -> None:
        super().selectionChanged(selected, deselected)
        if not self._is_quiet and (indexes := selected.indexes()):
            self.chosen.emit(self._model.lines[indexes[0].row()][0])

    def keyPressEvent(self, event: Any) -> None:
        if Qt.Key.Key_A <= event.key() <= Qt.Key.Key_Z or event.key() == Qt.Key.Key_Space:
            event.ignore()  # These are the review's keys, not a search.
        else:
            super().keyPressEvent(event)

    def _sort_by(self, column: int) -> None:
        is_again = column == self._order[0]
        self._order = column, (not self._order[1] if is_again else column in (1, 2))
        indexes = self.selectedIndexes()
        current = self.entries[indexes[0].row()] if indexes else None
        self._set_lines(self._model.lines)
        self.highlight(current)

    def _set_lines(self, lines: list[tuple[Entry, Row]]) -> None:
        column, descending = self._order
        key = ("id", "area_px", "score", "direction", "row")[column]
        lines = sorted(lines, key=lambda line: line[1][key], reverse=descending)
        lines.sort(key=lambda line: not line[1]["id"])  # What has left the map comes last.
        self._model.beginResetModel()
        self._model.lines = lines
        self._model.endResetModel()

    def _follow_theme(self) -> None:
        colours = self._panel.colours
        self._model.faint = QColor(colours.faint)
        self.setStyleSheet(
            f"QTableView {{ border: 1px solid {colours.foreground}; outline: 0 }}"
            f"QTableView::item:selected {{ background: {colours.accent}; color: {colours.text} }}"
            f"QHeaderView::section {{ background: {colours.foreground}; padding: 2px 4px;"
            " border: none }"
        )
