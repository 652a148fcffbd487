"""The Noise tab: what the latest run removed, against the noise that it measured."""

from dataclasses import dataclass, replace

import numpy as np
from qtpy.QtWidgets import QComboBox
from scipy import fft

from napari_proximal._core import Array
from napari_proximal._running import Outcome
from napari_proximal.gui._frame._task import Task
from napari_proximal.gui._layers import middle_of
from napari_proximal.gui._parts import Note, Panel, Plot, narrow, wrapped
from napari_proximal.io import Curves, with_nan

_SIDE, _EDGE, _MOST_PLANES = 576, 32, 8
_RINGS, _LEVELS = 24, 12
_NAMES = "Removed", "Noise measured"
_WAITING = "After a run, this shows what it removed beside the noise that it measured."
_TOO_MUCH = 1.1


@dataclass(frozen=True, eq=False)
class RemovedNoise:
    """Plots by name, and the root mean square of what was removed over that of the noise."""

    plots: dict[str, Curves]
    ratio: float


def measure_removed(task: Task, outcome: Outcome) -> RemovedNoise | None:
    """On the middle of the image, and of a stack on its middle plane or volume."""
    from napari_proximal.restoration import draw_noise, noise_of

    # At weight 0 no grain is removed, though outliers may be.
    has_grain = "sigma" in outcome.settings and outcome.settings.get("weight") != 0
    if not has_grain or outcome.status in ("cancelled", "diverged"):
        return None
    settings, place = outcome.middle or outcome.settings, task.plan.middle
    if settings.get("light_factor") and np.any(np.not_equal(settings["light_factor"], 1)):
        return None  # A rescaled result no longer predicts its data.
    image, task = outcome.main[place], task.at(place)
    shape, inner = task.source.shape, [slice(None)] * task.ndim
    if task.can_crop and image.shape[: task.ndim] == shape:
        window = middle_of((slice(0, shape[-2]), slice(0, shape[-1])), _SIDE)
        task, image = task.crop(window), image[(*inner[:-2], *window)]
        if task.tool.forward:  # A blur brings in light from past the edge, which is not known here.
            inner[-2:] = [
                slice(min(_EDGE, n // 8), n - min(_EDGE, n // 8)) for n in task.source.shape[-2:]
            ]
    elif outcome.is_on_disk:
        return None
    extras = {name: settings[name] for name in task.readers if name in settings}
    part = replace(outcome, images={"image": np.asanyarray(image)}, extras=extras)
    removed, data = task.residual(part), with_nan(task.source.array())
    if removed.shape != data.shape:
        return None
    noise = draw_noise(noise_of(settings), data - removed, task.source.channel_axis)
    if noise is None:
        return None

    def planes(array: Array) -> Array:
        array = array[tuple(inner)]
        array = array if task.source.channel_axis is None else np.moveaxis(array, -1, -3)
        array = array if task.ndim == 2 else array[:: -(-len(array) // _MOST_PLANES)]
        return array.reshape(-1, *array.shape[-2:]).astype(np.float64)

    clean, pair = (
        planes(data - removed),
        dict(zip(_NAMES, map(planes, (removed, noise)), strict=True)),
    )
    if not np.isfinite(clean).any():
        return None
    spectra = {name: _spectrum(values) for name, values in pair.items()}
    levels = {name: _by_brightness(values, clean) for name, values in pair.items()}
    plots = {
        "Noise spectrum": Curves("Frequency (cycles per pixel)", "Level", spectra),
        "Noise by brightness": Curves("Brightness", "Level", levels),
    }
    sizes = [np.sqrt(np.nanmean(np.square(values))) for values in pair.values()]
    return RemovedNoise(plots, float(sizes[0] / sizes[1]))


def _spectrum(planes: Array) -> tuple[Array, Array]:
    """The amplitude on rings of frequency, scaled so that white noise is flat at its σ."""
    rows, columns = planes.shape[-2:]
    power = np.square(np.abs(fft.rfft2(np.nan_to_num(planes)))).sum(axis=0)
    radius = np.hypot(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns))
    inside = (radius > 0) & (radius < 0.5)
    rings = (radius[inside] * 2 * np.clip(min(rows, columns) // 8, 1, _RINGS)).astype(int)
    return _binned(rings, radius[inside], power[inside] / np.isfinite(planes).sum())


def _by_brightness(planes: Array, clean: Array) -> tuple[Array, Array]:
    """The root mean square in equal steps of brightness, leaving out steps with few pixels."""
    known = np.isfinite(planes + clean)
    clean, squares = clean[known], np.square(planes[known])
    low, high = np.quantile(clean, (0.002, 0.998))
    edges = np.linspace(low, high, _LEVELS + 1)[1:-1]
    return _binned(np.digitize(clean, edges), clean, squares, fewest=min(200, clean.size // 20))


def _binned(bins: Array, x: Array, squares: Array, fewest: int = 0) -> tuple[Array, Array]:
    counts = np.bincount(bins)
    kept = counts > fewest
    x, squares = (np.bincount(bins, values)[kept] / counts[kept] for values in (x, squares))
    return x, np.sqrt(squares)


class NoisePlot(Plot):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, "", "")
        self.removed: RemovedNoise | None = None
        self.view.setToolTip(
            wrapped(
                "The data minus the result, and noise of the kind and level that the run measured "
                "or was given. Where the first lies above the second, detail was removed too. "
                "Where it lies below, noise was left to keep detail, as usual at low frequencies."
            )
        )
        self.against = narrow(QComboBox(), ["Spectrum", "By brightness"])
        self.against.setToolTip("What the horizontal axis shows.")
        self.against.currentIndexChanged.connect(self._draw)
        self.toolbar.insertWidget(0, self.against, 100)
        self.reading = Note(faint=True)
        self.layout().insertWidget(0, self.reading)  # type: ignore[union-attr]
        self.layout().insertStretch(1)  # type: ignore[union-attr]
        self.show_removed(None)

    def show_removed(self, removed: RemovedNoise | None, otherwise: str = _WAITING) -> None:
        self.removed = removed
        for widget in (self.view, self.against, self.save_button):
            widget.setVisible(removed is not None)
        if removed is None:
            self.reading.say(otherwise)
        elif removed.ratio > _TOO_MUCH:
            self.reading.say(f"Removed {removed.ratio:.2f}× the noise, so detail too.", "warning")
        else:
            self.reading.say(f"Removed {removed.ratio:.2f}× the noise measured.")
        self._draw()

    def _draw(self) -> None:
        self.clear()
        if self.removed is not None:
            plot = list(self.removed.plots.values())[self.against.currentIndex()]
            self.set_axes(plot.x_label, plot.y_label)
            for name, (x, y) in plot.curves.items():
                self.set_curve(name, x, y)
            self.item.enableAutoRange()
            self.item.setYRange(0, max(y.max(initial=0) for _, y in plot.curves.values()) or 1)
