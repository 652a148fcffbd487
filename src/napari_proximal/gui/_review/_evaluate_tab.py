"""Scoring the map, and other methods, against a truth layer."""

import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QGridLayout, QVBoxLayout, QWidget

from napari_proximal._core import Array
from napari_proximal.change import METHODS, Evaluation, evaluate
from napari_proximal.gui._frame import spell
from napari_proximal.gui._layers import LayerChoice, mask_on, values_on
from napari_proximal.gui._parts import (
    Job,
    Note,
    Panel,
    Plot,
    RunBar,
    Worker,
    add_row,
    button,
    form_layout,
    wrapped,
)
from napari_proximal.gui._review._detect_tab import TRUTH
from napari_proximal.gui._review._session import Session

_CURRENT = "This map"
_MOST_SCORED = 2**24


class EvaluateTab(QWidget):
    """ROC curves on one plot, with AUC and F1 beneath."""

    def __init__(self, panel: Panel, session: Session, worker: Worker, bar: RunBar) -> None:
        super().__init__()
        self._session, self._worker, self._bar = session, worker, bar
        self._layers = panel.viewer.layers
        self.results: dict[str, Evaluation] = {}
        self.truth = LayerChoice(
            panel,
            (Labels, Image, Shapes),
            none="None",
            prefer=self._rank_as_truth,
        )
        rows = form_layout()
        add_row(rows, "Truth", self.truth, "Nonzero where the ground changed; NaN if unknown.")
        boxes = QGridLayout()
        self.methods = {method: QCheckBox(spell(method)) for method in METHODS}
        for index, (method, box) in enumerate(self.methods.items()):
            box.setToolTip(wrapped(f"Also run {spell(method)} on these dates, with no marks."))
            boxes.addWidget(box, *divmod(index, 3))
        self.start = button(
            "Evaluate",
            "Score this map and the ticked methods. Pixels that you marked are not counted.",
            self.evaluate,
        )
        self.plot = Plot(panel, "False positive rate", "True positive rate")
        self.plot.item.setRange(xRange=(0, 1), yRange=(0, 1), padding=0.02)
        self.plot.save_button.setText("Save plot…")
        self.plot.toolbar.insertWidget(0, self.start, 2)
        self.figures = Note()
        self.figures.setTextFormat(Qt.TextFormat.RichText)
        self.figures.setToolTip(
            wrapped(
                "AUC: the area under the curve. At 5%: the share of changes found at 5% false "
                "alarms. F1: of the mask as it stands, not of the best threshold."
            )
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(rows)
        layout.addLayout(boxes)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.figures)
        worker.busy_changed.connect(self.start.setDisabled)
        session.began.connect(self._clear)

    def evaluate(self) -> None:
        with self._bar.reporting():
            layer, pair = self.truth.layer, self._session.detection.pair
            if layer is None:
                raise ValueError("Choose a truth layer: nonzero where the ground changed.")
            read = (mask_on if isinstance(layer, Shapes) else values_on)(pair.ground, layer)
            methods = [method for method, box in self.methods.items() if box.isChecked()]
            self._clear()
            work = partial(self._score, pair, self._session.final(), read, methods)
            self._worker.start(work, self._bar.say)

    def _rank_as_truth(self, layer: Any) -> float:
        """The newest, since it goes with the newest dates."""
        return bool(TRUTH.search(layer.name)) * (1 + self._layers.index(layer))

    def _score(
        self, pair: Any, final: Any, read: Callable[[], Array], methods: list[str], job: Job
    ) -> str:
        truth, current = read(), final(job)
        truth = truth.max(axis=-1) if truth.ndim == 3 else truth
        step = math.ceil(math.sqrt(truth.size / _MOST_SCORED))
        truth, marks = truth[::step, ::step], current.marks
        unmarked = None if marks is None else np.asarray(marks[::step, ::step]) == 0
        for name in (_CURRENT, *methods):
            changes = current
            if name != _CURRENT:
                options = current.settings | {"method": name, "threshold": None, "min_area": None}
                changes = pair.detect(options, job)
            job.post(self._show, spell(name), evaluate(_thinned(changes, step), truth, unmarked))
        return f"Scored on one pixel in {step**2}." if step > 1 else ""

    def _clear(self) -> None:
        self.results = {}
        self.plot.clear()
        self.figures.say("")

    def _show(self, name: str, result: Evaluation) -> None:
        self.results[name] = result
        self.plot.set_curve(name, result.false_rate, result.true_rate)
        lines = ["<tr><td></td><td>AUC</td><td>At 5%</td><td>F1</td></tr>"]
        for key, one in self.results.items():
            cells = "".join(f"<td>{v:.3f}</td>" for v in (one.auc, one.true_rate_at_5, one.f1))
            lines.append(
                f'<tr><td style="color: {self.plot.colour_of(key)}">{key}</td>{cells}</tr>'
            )
        self.figures.say(f'<table width="100%">{"".join(lines)}</table>')


def _thinned(changes: Any, step: int) -> Any:
    """Every `step`th pixel of a map, in memory."""
    score, mask = (np.asarray(image[::step, ::step]) for image in (changes.score, changes.mask))
    return SimpleNamespace(score=score, mask=mask, valid=~np.isnan(score), marks=None)
