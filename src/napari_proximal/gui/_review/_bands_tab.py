"""Choosing the bands that are seen as colour, and the index that is measured."""

import re
from dataclasses import replace
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QButtonGroup, QComboBox, QGridLayout, QLabel, QRadioButton, QWidget

from napari_proximal.gui._parts import Note, add_row, check_box, form_layout, narrow, vertical
from napari_proximal.gui._review._session import Session
from napari_proximal.io import COMPOSITES, INDEXES, OTHER_INDEX, View, bands_for

_CHOSEN, _INDEX, _NONE, _OTHER = "Chosen bands", "The index", "None", "Any two bands"
_COLUMNS = {
    "R": "Shown as red",
    "G": "Shown as green",
    "B": "Shown as blue",
    "a": "a in the index (a − b) / (a + b)",
    "b": "b in the index (a − b) / (a + b)",
}


class BandsTab(QWidget):
    """A line for each band, under its whole name. Any that is compared can be seen."""

    said = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.shown, self.index = narrow(QComboBox()), narrow(QComboBox())
        self.index.addItems([_NONE, *INDEXES, _OTHER])
        self.same = check_box(
            "Equal values in equal colours",
            "For calibrated dates. Otherwise haze and gain are evened out between them.",
        )
        rows = form_layout()
        add_row(
            rows, "Show", self.shown, "What the dates look like. V on the Review tab goes round."
        )
        add_row(rows, "Index", self.index, "Its change on each region is listed and exported.")
        self.groups: list[QButtonGroup] = []
        self._table = QWidget()
        self._layout = vertical(self, rows, self.same, self._table, top=6)
        self._layout.addStretch(1)
        self.shown.textActivated.connect(self.choose)
        self.index.textActivated.connect(self.choose_index)
        self.same.clicked.connect(self._take_bands)
        session.began.connect(self._list_bands)
        session.viewed.connect(self._show_view)

    @property
    def _pair(self) -> Any:
        return self._session.state.detection.pair

    @property
    def _date(self) -> Any:
        return self._pair.richer

    @property
    def _composites(self) -> dict[str, tuple[int, ...]]:
        found = {name: bands_for(roles, self._date) for name, roles in COMPOSITES.items()}
        return {k: v for k, v in found.items() if v and set(v) <= set(self._pair.numbers)}

    @property
    def _view(self) -> View:
        return self._session.state.view or self._pair.usual_view

    def choose(self, name: str) -> None:
        """Show a composite, or the index."""
        if name == _INDEX and self._view.index is None:
            self.choose_index("NDVI" if self._pair.bands_for(INDEXES["NDVI"]) else _OTHER)
        bands = self._composites.get(name)
        self._see(replace(self._view, bands=bands or self._view.bands, shows_index=name == _INDEX))

    def choose_index(self, name: str) -> None:
        index = {_NONE: None, _OTHER: OTHER_INDEX}.get(name, name)
        bands = self._pair.bands_for(INDEXES[name]) if name in INDEXES else None
        if name in INDEXES and bands is None:
            # Until the user has chosen, any two bands would be listed under the index's name.
            index, (a, b) = OTHER_INDEX, INDEXES[name]
            self.said.emit(f"Nothing names these bands. For {name}, choose {a} as a, and {b} as b.")
        view, shows = self._view, self._view.shows_index and index is not None
        numbers = self._pair.numbers
        kept = view.index_bands if set(view.index_bands) <= set(numbers) else numbers[:2]
        self._see(replace(view, index=index, index_bands=bands or kept, shows_index=shows))

    def show_next(self) -> None:
        """Show the next composite, or the index."""
        if self._date.bands > 1:
            names = [self.shown.itemText(k) for k in range(self.shown.count())]
            names = [name for name in names if name != _CHOSEN or len(names) == 2]
            now = self.shown.currentText()
            self.choose(name := names[(names.index(now) + 1) % len(names) if now in names else 0])
            self.said.emit(f"{self._view.index}: green is high." if name == _INDEX else f"{name}.")

    def _list_bands(self) -> None:
        date, table = self._date, QWidget()
        self.shown.clear()
        self.shown.addItems([*self._composites, _CHOSEN, _INDEX])
        grid = QGridLayout(table)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setHorizontalSpacing(0)
        grid.setColumnStretch(len(_COLUMNS), 1)
        self.groups = [QButtonGroup(table) for _ in _COLUMNS]
        for column, (group, (letter, tip)) in enumerate(
            zip(self.groups, _COLUMNS.items(), strict=True)
        ):
            grid.addWidget(QLabel(letter), 0, column, Qt.AlignmentFlag.AlignHCenter)
            group.idClicked.connect(self._take_bands)
            for band in range(date.bands):
                group.addButton(choice := QRadioButton(), band)
                choice.setToolTip(tip)
                choice.setFixedWidth(22)
                grid.addWidget(choice, band + 1, column)
        for band in range(date.bands):
            name = date.profile.band_names[band] if date.profile.band_names else ""
            length = f" ({date.profile.wavelengths[band]:g} µm)" if date.profile.wavelengths else ""
            if (role := date.roles[band]) not in name.lower():
                name = f"{role}, {name}".rstrip(", ")
            name = re.sub(r"([_:/.-]|\w{16})", "\\1\u200b", name)  # Where a line may break.
            aside = "" if band in self._pair.numbers else " (not compared)"
            label = Note(f"{band + 1}. {name or 'Band'}{length}{aside}")
            grid.addWidget(label, band + 1, len(_COLUMNS))
        self._layout.replaceWidget(self._table, table)
        self._table.deleteLater()
        self._table = table
        self._show_view()

    def _take_bands(self, *_: Any) -> None:
        view, chosen = self._view, [group.checkedId() for group in self.groups]
        view = replace(
            view,
            bands=tuple(chosen[:3]),
            index_bands=tuple(chosen[3:]),
            shows_index=view.shows_index and tuple(chosen[:3]) == view.bands,
            same_limits=self.same.isChecked(),
        )
        self._see(view)

    def _see(self, view: View) -> None:
        state = self._session.state
        try:
            self._session.take(replace(state, view=state.detection.pair.checked(view)))
        except ValueError as error:
            self.said.emit(str(error))
            self._show_view()

    def _show_view(self) -> None:
        view, numbers = self._view, self._pair.numbers
        named = (name for name, bands in self._composites.items() if bands == view.bands)
        self.shown.setCurrentText(_INDEX if view.shows_index else next(named, _CHOSEN))
        self.index.setCurrentText({None: _NONE, OTHER_INDEX: _OTHER}.get(view.index, view.index))
        self.same.setChecked(view.same_limits)
        for column, band in enumerate((*view.bands, *view.index_bands)):
            for number, choice in enumerate(self.groups[column].buttons()):
                choice.setEnabled(number in numbers and (column < 3 or view.index is not None))
            if chosen := self.groups[column].button(band):
                chosen.setChecked(True)
