"""What the bands of each date are: their roles, and which one tells of clouds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtWidgets import QComboBox, QLineEdit, QSpinBox

from napari_proximal._running import Date, flag, preset_for
from napari_proximal._running.review import PRESETS
from napari_proximal.gui._layers import LayerChoice, Source, read_plane, record_of, role_of, serves
from napari_proximal.gui._parts import Panel, Section, add_row, check_box, narrow, row
from napari_proximal.io import Flagged, Profile, SavedDate, with_roles

_NAMED = "As its name says"
_PRESETS = {_NAMED: None, "Sentinel-2 SCL": "scl", "Landsat QA_PIXEL": "qa_pixel"}


class QualityBands(Section):
    """For each date a layer and one of its bands. That layer may be the date itself."""

    def __init__(self, panel: Panel, dates: Sequence[LayerChoice]) -> None:
        super().__init__("Quality bands")
        self._viewer = panel.viewer
        self._saved: Sequence[Flagged | None] = (None, None)
        self.menus = [
            LayerChoice(panel, (Image, Labels), none="None", prefer=partial(_rank_as_own, date))
            for date in dates
        ]
        self.bands = [QSpinBox() for _ in self.menus]
        self.flags = narrow(QComboBox(), _PRESETS)
        self.flags.setEditable(True)
        self.kept = check_box(
            "Rule out what the review did",
            "The review holds the pixels that its quality bands flagged.",
        )
        for date, menu, band in zip(("Before", "After"), self.menus, self.bands, strict=True):
            band.setPrefix("band ")
            tooltip = (
                "A layer such as SCL or QA_PIXEL, or the date itself if that is among its bands."
            )
            add_row(self.rows, date, row(menu, band), tooltip)
            menu.changed.connect(self._follow_layers)
        add_row(
            self.rows,
            "Rule out",
            self.flags,
            "Clouds, their shadows and missing data by a preset. Or type values, as in 3,8,9, or "
            "bits, as in bits:1,3,4.",
        )
        self.rows.addRow(self.kept)
        self.restore((None, None))
        self._follow_layers()

    def restore(self, saved: Sequence[Flagged | None]) -> None:
        """Go by the flags of a saved review, for a date with no layer chosen."""
        self._saved = saved
        self.kept.setChecked(any(saved))
        self.kept.setVisible(any(saved))
        if rules := {flagged.flags for flagged in saved if flagged}:
            names = {rule: name for name, rule in _PRESETS.items()}
            rule = rules.pop() if len(rules) == 1 else _NAMED
            self.flags.setCurrentText(names.get(rule, rule))
            self.expand()

    def follow_dates(self) -> None:
        """Take the quality bands that came with the dates, unless others were chosen."""
        if any(self._saved):
            self.flags.setCurrentText(_NAMED)
        self.restore((None, None))
        for menu in self.menus:
            if menu.layer is None or role_of(menu.layer) == "quality":
                menu.choose_afresh()

    def clear(self) -> None:
        for menu in self.menus:
            menu.layer = None

    def appliers(self, dates: Sequence[Any]) -> list[Callable[[Date], Date]]:
        """For each of these layers, a function for a worker that gives its date its quality."""
        flags = _PRESETS.get(text := self.flags.currentText(), text)
        appliers: list[Callable[[Date], Date]] = []
        for date, menu, band, saved in zip(dates, self.menus, self.bands, self._saved, strict=True):
            if menu.layer is None:
                appliers.append(partial(replace, quality=saved if self.kept.isChecked() else None))
            else:
                source = None if menu.layer is date else read_plane(menu.layer, self._viewer)
                appliers.append(partial(_with_quality, source, band.value() - 1, flags))
        return appliers

    def _follow_layers(self) -> None:
        for menu, band in zip(self.menus, self.bands, strict=True):
            source = menu.layer and read_plane(menu.layer, self._viewer)
            count = source.channels if source else 1
            band.setVisible(count > 1)
            if source and count != band.maximum():
                names = source.raster.profile.band_names
                band.setRange(1, count)
                band.setValue(next((k + 1 for k, n in enumerate(names) if preset_for(n)), count))


def _rank_as_own(date: LayerChoice, layer: Any) -> float:
    is_known = set((record_of(layer).profile or Profile()).roles) & set(PRESETS)
    return bool(is_known) and serves(layer, "quality", date.layer) > 1


def _with_quality(source: Source | None, band: int, flags: str | None, date: Date) -> Date:
    quality = band if source is None else source.raster.select([band])
    return replace(date, quality=flag(date.raster, quality, flags))


class BandRoles(Section):
    """For each date, the roles that its file gives, which the user may type over."""

    def __init__(self) -> None:
        super().__init__("Band roles")
        self.lines = [QLineEdit(), QLineEdit()]
        for date, line in zip(("Before", "After"), self.lines, strict=True):
            tooltip = (
                "What each band is, as in blue,green,red,nir, with - for any other. The dates are "
                "matched by role, and an index finds its bands."
            )
            add_row(self.rows, date, line, tooltip)

    def follow(self, sources: Sequence[Source | None]) -> None:
        """Show what is known of these dates. What was typed for other bands goes."""
        for line, source in zip(self.lines, sources, strict=True):
            known = _listed(source.raster.roles) if source else ""
            if known != line.placeholderText():
                line.clear()
                line.setPlaceholderText(known)
        self.setVisible(
            any(source and source.channels > 1 and not source.rgb for source in sources)
        )

    def restore(self, dates: Sequence[SavedDate]) -> None:
        for line, date in zip(self.lines, dates, strict=True):
            roles = Profile(band_tags=date.bands.get("band_tags", ())).roles
            is_typed = any(roles) and _listed(roles) != line.placeholderText()
            line.setText(_listed(roles) if is_typed else "")

    def given(self, dates: Sequence[Date]) -> list[Date]:
        return [
            replace(date, raster=with_roles(date.raster, line.text().strip()))
            for date, line in zip(dates, self.lines, strict=True)
        ]


def _listed(roles: Sequence[str]) -> str:
    return ",".join(role or "-" for role in roles)
