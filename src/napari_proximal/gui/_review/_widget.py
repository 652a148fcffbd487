"""The Detect changes widget."""

import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QTabWidget

from napari_proximal._core import describe
from napari_proximal.change import PAIR_SETTINGS, AlignmentError, detect_changes
from napari_proximal.gui._frame import RecipeButton
from napari_proximal.gui._layers import TEMPORARY, LayerData, path_of
from napari_proximal.gui._parts import Job, Panel, RunBar, Worker, warm_up
from napari_proximal.gui._review._autosave import Autosave, autosave_folder
from napari_proximal.gui._review._detect_tab import DetectTab
from napari_proximal.gui._review._evaluate_tab import EvaluateTab
from napari_proximal.gui._review._file_bar import FileBar
from napari_proximal.gui._review._map_layers import MapLayers, aligned_layer, label_colours
from napari_proximal.gui._review._pair import Detection, Request
from napari_proximal.gui._review._reopening import Reopened, reopen
from napari_proximal.gui._review._review_tab import ReviewTab
from napari_proximal.gui._review._session import Map, Session
from napari_proximal.io import SavedReview, export_changes, load_review, save_review


class DetectChanges(Panel):
    """From two dates to a reviewed map: detect, review, evaluate, save and export."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tool = describe(detect_changes)
        self.path: Path | None = None
        self.worker, self.session = Worker(self), Session(self)
        self.autosave = Autosave(self.session, self)
        self.bar = RunBar(self.worker)
        self.bar.run.setToolTip("Align and compare the dates. Marks on the same dates are kept.")
        self.bar.cancel.setToolTip("Stop now. The last map stays as it is.")
        self.detect = DetectTab(self, tool, self.bar.reporting)
        self.review = ReviewTab(self, self.session)
        self.evaluation = EvaluateTab(self, self.session, self.worker, self.bar)
        self.recipe = RecipeButton(self, tool, self._settings, self._set_settings, self._files)
        self.files = FileBar(self)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(self.detect, "Detect")
        self.tabs.addTab(self.review, "Review")
        self.tabs.addTab(self.evaluation, "Evaluate")
        self.body.addWidget(self.tabs, 1)
        self.footer.addWidget(self.files)
        self.footer.addWidget(self.bar)

        self.bar.run.clicked.connect(self._on_run)
        self.session.failed.connect(self.bar.fail)
        self.autosave.failed.connect(self.bar.fail)
        self.worker.busy_changed.connect(self._enable)
        self._enable(False)
        warm_up("detect_changes", _compile)

    def run(self) -> None:
        with self.bar.reporting():
            self._start(self.detect.request(self.detect.form.values(), earlier=self._so_far()))

    def open(self, path: str | Path) -> None:
        """Take up a saved review where it was left."""
        self.autosave.flush()
        layers = [
            (layer, self.detect.source(layer))
            for layer in reversed(self.viewer.layers)
            if isinstance(layer, Image) and not layer.metadata.get(TEMPORARY)
        ]
        self.worker.start(partial(reopen, Path(path), layers), self._resume)

    def apply(self, path: str | Path) -> None:
        """Detect changes in the chosen dates as a review of another pair has taught."""
        self.worker.start(lambda _: load_review(path), self._apply)

    def save(self, path: str | Path) -> None:
        self.review.marks.collect()
        saved, final = self.session.snapshot(), self.session.final()

        def write(job: Job) -> None:
            save_review(path, replace(saved, lesson=final(job).lesson), overwrite=True)

        self.worker.start(write, partial(self._on_saved, Path(path), saved))

    def export(self, folder: str | Path, *, overwrite: bool = False) -> None:
        self.review.marks.collect()
        pair, review, final = self.session.detection.pair, self.session.review, self.session.final()

        def write(job: Job) -> str:
            export_changes(
                folder,
                final(job),
                pair.before,
                georeference=pair.ground.georeference,
                names=(pair.sources[0].name, pair.sources[1].name),
                review=review,
                overwrite=overwrite,
                on_step=job,
            )
            return f"Exported the report, the regions and the rasters to {folder}."

        self.worker.start(write, self.bar.say)

    def release(self) -> None:
        self.review.marks.collect()
        self.autosave.flush()
        self.review.release()
        super().release()
        self.session.end()

    def _on_run(self, *_: Any) -> None:
        self.run()

    def _so_far(self) -> SavedReview | None:
        self.review.marks.collect()
        return None if self.session.detection is None else self.session.snapshot()

    def _start(self, request: Request, reopened: Reopened | None = None) -> None:
        def work(job: Job) -> tuple[Detection, Map, LayerData | None]:
            try:
                detection = request.run(job)
            except AlignmentError as error:
                job.post(self.tabs.setCurrentWidget, self.detect)
                raise ValueError(str(error).replace(" (align=False)", "")) from error
            place = detection.pair.ground.georeference
            first = Map.of(detection.learnt, detection.saved.review, place)
            return detection, first, aligned_layer(detection)

        dates = [weakref.ref(layer) for layer in self.detect.dates]
        self.review.comparison.stop()
        self.worker.start(work, partial(self._begin, dates, reopened))

    def _begin(self, dates: list[Any], reopened: Reopened | None, result: Any) -> None:
        detection, first, aligned = result
        goes_on = detection.continues and reopened is None
        latest = self._so_far()
        if not goes_on:
            is_recovered = reopened is not None and reopened.path.parent == autosave_folder()
            self.autosave.switch(reopened.path if reopened and is_recovered else None)
            self.path = reopened.path if reopened and not is_recovered else None
        is_same = latest is not None and [date.fingerprint for date in latest.dates] == [
            date.fingerprint for date in detection.saved.dates
        ]
        self.review.clear(with_layers=is_same)
        self.session.begin(detection, first)
        if goes_on and latest is not None and latest.review is not self.session.review:
            self.session.revise(latest.review)  # The user went on marking during the run.
        if reopened is not None and self.path is not None:
            self.autosave.note_saved(self.session.snapshot())
        if (left_out := self.detect.exclude.layer) is not None:
            left_out.mode = "pan_zoom"
        layers = MapLayers(self.viewer, detection, first, aligned)
        self.review.begin(layers, *(reference() for reference in dates))
        self.detect.form.show_estimates(first.changes.settings)
        self.detect.alignment.say(detection.saved.alignment)
        self.bar.say(detection.saved.alignment)
        self._enable(False)
        self.tabs.setCurrentWidget(self.review)
        self.review.table.setFocus()

    def _resume(self, reopened: Reopened) -> None:
        saved = reopened.saved
        self.review.comparison.stop()
        self.detect.restore(saved, *reopened.layers(self.viewer))
        self._start(
            self.detect.request(saved.settings, earlier=saved, must_continue=True), reopened
        )

    def _apply(self, saved: SavedReview) -> None:
        if saved.lesson is None:
            raise ValueError("That review has no marks, so it has nothing to teach.")
        self.detect.show_choices(saved.settings)
        options = {k: v for k, v in saved.settings.items() if k not in PAIR_SETTINGS}
        self._start(self.detect.request(options, earlier=self._so_far(), lesson=saved.lesson))

    def _on_saved(self, path: Path, saved: SavedReview, _: None) -> None:
        self.path = path
        self.autosave.note_saved(saved)
        self.bar.say(f"Saved {path.name}.")

    def _enable(self, busy: bool) -> None:
        has_map = self.session.detection is not None
        for index in (1, 2):
            self.tabs.setTabEnabled(index, has_map)
        self.files.enable(busy, has_map)

    def _settings(self) -> dict[str, Any]:
        settings, session = self.detect.form.values(), self.session
        if session.detection is not None:
            for name in ("threshold", "min_area"):  # If its slider was moved.
                if getattr(session, name) != getattr(session.detection.unmarked, name):
                    settings[name] = getattr(session, name)
        layers = filter(None, (self.detect.before.layer, self.detect.after.layer))
        has_channels = any(self.detect.source(layer).channel_axis for layer in layers)
        return settings | {"channel_axis": -1 if has_channels else None}

    def _set_settings(self, settings: Any) -> None:
        self.detect.form.set_values({k: v for k, v in settings.items() if k not in PAIR_SETTINGS})
        self.tabs.setCurrentWidget(self.detect)

    def _files(self) -> dict[str, str]:
        layers = {"before": self.detect.before.layer, "after": self.detect.after.layer}
        return {key: path for key, one in layers.items() if one and (path := path_of(one))}


def _compile(on_step: Any) -> None:
    # napari compiles this too, and would do so on the GUI thread.
    label_colours({1: "white"}).map(np.zeros(1, np.uint8))
    before = np.random.default_rng(0).random((96, 96, 3), np.float32)
    changes = detect_changes(before, np.roll(before, 2, 1), channel_axis=-1, on_step=on_step)
    marks = np.zeros((96, 96), np.uint8)
    marks[8:16, 8:16], marks[40:48, 40:48] = 1, 2
    changes.refine(marks, on_step).least_sure()
