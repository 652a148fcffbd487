"""Choosing each date's quality band, and what in it rules a pixel out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtWidgets import QComboBox, QSpinBox

from napari_proximal._running import Date, flag, preset_for
from napari_proximal.gui._layers import LayerChoice, Source, read_plane
from napari_proximal.gui._parts import Panel, Section, add_row, check_box, narrow, row
from napari_proximal.io import Flagged

_PRESETS = {"Sentinel-2 SCL": "scl", "Landsat QA_PIXEL": "qa_pixel"}


class QualityBands(Section):
    """For each date a layer and one of its bands. That layer may be the date itself."""

    def __init__(self, panel: Panel) -> None:
        super().__init__("Quality bands")
        self._viewer = panel.viewer
        self._saved: Sequence[Flagged | None] = (None, None)
        self.menus = [LayerChoice(panel, (Image, Labels), none="None") for _ in range(2)]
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
        for flagged in filter(None, saved):
            names = {rule: name for name, rule in _PRESETS.items()}
            self.flags.setCurrentText(names.get(flagged.flags, flagged.flags))
            self.expand()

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
            if source and self.flags.currentText() in _PRESETS:
                preset = preset_for(" ".join([source.name, *source.raster.profile.band_names]))
                for name in (name for name, rule in _PRESETS.items() if rule == preset):
                    self.flags.setCurrentText(name)


def _with_quality(source: Source | None, band: int, flags: str, date: Date) -> Date:
    quality = band if source is None else source.raster.select([band])
    return replace(date, quality=flag(date.raster, quality, flags))
