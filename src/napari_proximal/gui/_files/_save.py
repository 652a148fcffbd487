"""Save…: a result in a type that holds it, or a photograph in that of its source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QEventLoop, Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QProgressBar, QProgressDialog, QWidget

from napari_proximal._core import Callback
from napari_proximal.gui._files._display import sample_of
from napari_proximal.gui._files._writer import Saving, file_name, write_with_consent
from napari_proximal.gui._parts import Worker, unmarked
from napari_proximal.io import FORMATS, RGB, LossError, is_measured

_FORMATS = {
    "TIFF": (".tif", ".tiff"),
    "OME-TIFF": (".ome.tif", ".ome.tiff"),
    "OME-Zarr": (".ome.zarr", ".zarr"),
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg"),
    "JPEG 2000": (".jp2",),
    "ENVI": (".img", ".hdr", ".dat", ".bsq", ".bil", ".bip"),
    "BMP": (".bmp",),
    "NumPy": (".npy",),
}


@dataclass(frozen=True)
class FileType:
    """One line of the dialog's file types."""

    format: str
    dtype: str
    remark: str = ""

    @property
    def ending(self) -> str:
        return _FORMATS[self.format][0]

    @property
    def text(self) -> str:
        dtype = np.dtype(self.dtype)
        kind = {"f": " floating point", "i": " signed"}.get(dtype.kind, "")
        return f"{self.format}, {8 * dtype.itemsize}-bit{kind}{self.remark} (*{self.ending})"


def file_types_for(saving: Saving) -> list[FileType]:
    """The formats and types that can hold an image. The first is the default."""
    raster = saving.raster
    own = {"bool": "uint8", "float16": "float32"}.get(raster.stored.name, raster.stored.name)
    source = (_format_of(saving.source) if saving.source else None, raster.profile.dtype)
    types = [
        name for name in dict.fromkeys((own, source[1])) if name and name not in ("bool", "float16")
    ]
    found = []
    for name, endings in _FORMATS.items():
        kind = FORMATS[Path(f"a{endings[0]}").suffix]
        if (math.prod(raster.stack) > 1 and not kind.stacks) or raster.bands not in (
            kind.bands or [raster.bands]
        ):
            continue
        held = [dtype for dtype in types if dtype in (kind.dtypes or types)]
        for dtype in held or (kind.dtypes if kind.bands else ()):
            if (name, dtype) == source:
                remark = ", as the source"
            else:
                remark = ", exact" if dtype == own and name != "JPEG" else ""
            found.append(FileType(name, dtype, remark))

    default = source[1] if _is_photograph(saving, source[0]) else own
    return sorted(found, key=lambda choice: (choice.dtype != default, choice.format != source[0]))


def _is_photograph(saving: Saving, source_format: str | None) -> bool:
    """Whether an image is a picture to look at, which its source's type still suits."""
    raster, profile = saving.raster, saving.raster.profile
    if profile.dtype not in ("uint8", "uint16") or raster.stack or profile.georeference:
        return False
    is_picture = profile.colours == RGB or source_format in ("PNG", "JPEG", "BMP")
    if is_measured(profile) or not is_picture or not saving.suits(profile.dtype):
        return False
    return bool(sample_of(raster).max(initial=0) <= 2 * np.iinfo(profile.dtype).max)


def _format_of(path: Path) -> str | None:
    name = path.name.lower()
    fitting = [(len(e), kind) for kind, ends in _FORMATS.items() for e in ends if name.endswith(e)]
    return max(fitting)[1] if fitting else None


def ask_to_save(parent: QWidget, layers: Sequence[Any]) -> str | None:
    """Ask where to save a layer, or the channel layers of one image, and save it.

    Returns what to tell the user, or None if they cancelled. A failure is a ValueError.
    """
    described = [layer.as_layer_data_tuple()[:2] for layer in layers]
    saving = Saving.of(described)
    choices = {choice.text: choice for choice in file_types_for(saving)}
    first = next(iter(choices.values()))
    folder = saving.source.parent if saving.source else Path.cwd()
    # Without an ending, the name stays right whichever type is then chosen.
    name, text = QFileDialog.getSaveFileName(
        parent, "Save", str(folder / file_name(described)), ";;".join(choices), first.text
    )
    if not name:
        return None
    path, choice = Path(name), choices.get(text, first)
    if path.suffix.lower() not in FORMATS:
        path = Path(name + choice.ending)
        question = unmarked(f"{path.name} already exists. Replace it?")
        yes = QMessageBox.StandardButton.Yes
        if path.exists() and QMessageBox.question(parent, "Save", question) != yes:
            return None
    # A typed ending overrules the menu.
    is_chosen = FORMATS[path.suffix.lower()] == FORMATS[Path(f"a{choice.ending}").suffix]
    write = partial(_write, parent, saving, path, choice.dtype if is_chosen else None)
    notes = write_with_consent(parent, path, write)
    return None if notes is None else " ".join([f"Saved {path.name}.", *notes])


def _write(
    parent: QWidget, saving: Saving, path: Path, dtype: str | None, **how: bool
) -> list[str] | None:
    """Write in a thread, behind a bar that appears if it takes long. None if it was cancelled."""
    bar = QProgressDialog(unmarked(f"Saving {path.name}…"), "Cancel", 0, 100, parent)
    line = QProgressBar()
    line.setTextVisible(False)  # The theme's bar is too thin for it.
    bar.setBar(line)
    bar.setWindowModality(Qt.WindowModality.WindowModal)
    bar.setMinimumDuration(400)
    bar.setValue(0)
    worker, loop = Worker(bar), QEventLoop()
    results: list[list[str] | LossError] = []
    failures: list[str] = []
    worker.progressed.connect(lambda progress: bar.setValue(int(99 * (progress.fraction or 0))))
    worker.failed.connect(failures.append)
    worker.busy_changed.connect(lambda is_busy: None if is_busy else loop.quit())
    bar.canceled.connect(worker.cancel)

    def work(job: Callback) -> list[str] | LossError:
        try:
            return saving.write(path, dtype, job, **how)
        except LossError as loss:  # The worker would hand over only its text.
            return loss

    worker.start(work, results.append)
    loop.exec()
    bar.reset()
    bar.deleteLater()
    if failures:
        raise ValueError(failures[0])
    result = results[0] if results else None
    if isinstance(result, LossError):
        raise result
    return result
