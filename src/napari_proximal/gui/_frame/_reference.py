"""Scoring a result against the true image, when the user has one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_proximal._core import Array, Callback, Progress, size_text
from napari_proximal._running import Outcome
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import LayerChoice, Source, read_image, read_layer, record_of
from napari_proximal.gui._parts import Panel
from napari_proximal.io import with_nan

_SSIM_WINDOW = 7


@dataclass(frozen=True, eq=False)
class Reference:
    """The true image. The peak is 255 for 8 bits and otherwise its range, as in Compare layers."""

    name: str
    values: Array
    peak: float
    channel_axis: int | None

    @classmethod
    def read(cls, truth: Source, whole: Source, part: Source) -> "Reference":
        """Read the share of `truth` that `part` is of `whole`."""
        ratio = np.divide(truth.shape[-2:], whole.shape[-2:])
        low = np.round(whole.to_pixels(part.to_world((0, 0))))
        ends = np.round(np.array([low, low + part.shape[-2:]]) * ratio).astype(int).T.tolist()
        array = truth.crop((slice(*ends[0]), slice(*ends[1]))).array()
        values = with_nan(array).astype(np.float64)
        peak = 255.0 if array.dtype == np.uint8 else float(np.nanmax(values) - np.nanmin(values))
        peak = peak or 1.0
        return cls(truth.name, with_nan(values / peak), peak, truth.channel_axis)

    def fits(self, image: Any) -> bool:
        return np.shape(image) == self.values.shape

    def mismatch(self, image: Any) -> str:
        return (
            f"The reference “{self.name}” ({size_text(self.values.shape)}) does not have the shape "
            f"of the result ({size_text(np.shape(image))}), so there is no PSNR."
        )

    def psnr(self, image: Any) -> float:
        """In dB, over the pixels that both have."""
        if not self.fits(image):
            raise ValueError(self.mismatch(image))
        squares = np.square(with_nan(image) / self.peak - self.values)
        known = np.isfinite(squares)
        if not known.any():
            return math.nan
        error = float(squares.mean(where=known, dtype=np.float64))
        return -10 * math.log10(error) if error else math.inf

    def ssim(self, image: Any) -> float:
        from skimage.metrics import structural_similarity

        space = self.values.shape[: -1 if self.channel_axis else None]
        if min(space[-2:]) < _SSIM_WINDOW:
            return math.nan
        image = with_nan(image) / self.peak
        known = np.isfinite(image + self.values)
        # Plane by plane, and with a missing pixel equal in both, so that NaN does not spread.
        pair = [
            np.where(known, a, 0).reshape(math.prod(space[:-2]), *space[-2:], -1)
            for a in (image, self.values)
        ]
        planes = zip(*pair, strict=True)
        scores = [structural_similarity(a, b, data_range=1, channel_axis=-1) for a, b in planes]
        return float(np.mean(scores))


class Watcher:
    """An `on_step` that also measures the PSNR of the result so far, and gives it to `found`."""

    def __init__(
        self,
        on_step: Callback,
        reference: Reference | None,
        found: Callable[[float], Any] | None = None,
    ) -> None:
        self._on_step, self._reference, self._found = on_step, reference, found
        self._began, self._spent = perf_counter(), 0.0

    def __call__(self, progress: Progress) -> Any:
        answer, now = self._on_step(progress), perf_counter()
        # Measuring may take a fifth of the time, beyond the first moments.
        has_time = self._spent < 0.1 + (now - self._began) / 5
        if self._reference and self._found and progress.preview and has_time:
            if self._reference.fits(image := progress.preview()):
                self._found(self._reference.psnr(image))
            self._spent += perf_counter() - now
        return answer

    def report(self, task: Task, outcome: Outcome) -> str:
        """The scores of a result, in a sentence."""
        reference = self._reference
        if reference is None:
            return ""
        if not reference.fits(outcome.main):
            return reference.mismatch(outcome.main)
        psnr, before = reference.psnr(outcome.main), ""
        if self._found:
            self._found(psnr)
        if reference.fits(source := task.source.array()):
            was = reference.psnr(source)
            before = f" (was {was:.2f})" if math.isfinite(was) else ""
        return f"PSNR {psnr:.2f} dB{before}, SSIM {reference.ssim(outcome.main):.3f}."


class ReferenceInput(LayerChoice):
    """The choice of the true image. What Degrade made is scored against its source unasked."""

    help = "The true image, if you have it. Runs then report PSNR and SSIM against it."

    def __init__(self, panel: Panel, image: LayerChoice) -> None:
        self._viewer, self._image = panel.viewer, image
        super().__init__(panel, none="None", prefer=self._is_truth)
        image.changed.connect(self.refresh)

    def reader(self, task: Task) -> Callable[[Source], Reference | None]:
        """Prepare to read the reference for a part of the task's source, in any thread."""
        if self.layer is None:
            return lambda _: None
        source = task.source
        read_truth = read_image if source.members else read_layer
        truth = read_truth(self.layer, self._viewer, source.stack, len(source.axes) > source.ndim)

        def read(part: Source) -> Reference | None:
            is_large = replace(task, source=part).is_large
            return None if is_large else Reference.read(truth, task.source, part)

        return read

    def _is_truth(self, layer: Layer) -> bool:
        image = self._image.layer
        return image is not None and record_of(image).reference == layer.name
