"""Estimating, once for a scene, all that a detector needs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import length, smooth
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment import Patch
from napari_proximal.change.evidence import _kinds
from napari_proximal.change.evidence._detector import Detector, gather
from napari_proximal.change.evidence._kinds import Evidence, Planes
from napari_proximal.change.evidence._tone import fit_tones
from napari_proximal.change.evidence._window import Window, open_window

_PIXELS = 40_000


@dataclass(frozen=True)
class Calibration:
    """A detector, the settings it stands for, and its work on the samples it was fitted to."""

    detector: Detector
    settings: dict[str, Any]
    samples: list[tuple[Window, dict[str, Planes], Array]]


class _Sampler:
    """Draws the same valid pixels from any planes of the sample patches."""

    def __init__(self, valid: list[Mask]) -> None:
        share = min(1, _PIXELS / sum(np.count_nonzero(mask) for mask in valid))
        rng = np.random.default_rng(0)
        self._places = [
            np.nonzero(mask & (rng.random(mask.shape, np.float32) < share)) for mask in valid
        ]

    def __call__(self, images: Iterable[Array]) -> Array:
        pairs = zip(images, self._places, strict=True)
        drawn = [image[..., rows, columns] for image, (rows, columns) in pairs]
        return np.concatenate(drawn, axis=-1, dtype=np.float64)


def calibrate(patches: list[Patch], options: Mapping[str, Any], tick: Tick) -> Calibration:
    """Fit a detector to `patches`. `options` are those of `detect_changes`; None is estimated."""
    method, draw = options["method"], _Sampler([patch.valid for patch in patches])
    raw = draw(patch.before for patch in patches), draw(patch.after for patch in patches)
    *tones, unit = fit_tones(*raw)
    shadows = options["shadows"] and method in ("auto", "level-lines")
    daylight = _daylight(*raw) if shadows else None
    # Level lines are drawn a few times further apart than unchanged ground differs.
    unrest = float(np.median(length(tones[0](raw[0]) - tones[1](raw[1]))))
    spacing = round(float(np.clip(3 * unrest, 0.4, 1.6)), 2)
    step = _given(options["step"], spacing * unit)
    weight = _given(options["geometry_weight"], spacing / 3 * unit)
    # Rounded, so that the same run in other units quantises alike.
    relative_step, relative_weight = (float(np.float32(x / unit)) for x in (step, weight))
    if relative_step < 1e-6:
        raise ValueError(f"step ({step:g}) is far too fine for this image. Try about {unit:.3g}.")
    windows = [open_window(p, (tones[0], tones[1]), relative_weight, daylight) for p in patches]

    cell = 256 if method in ("level-lines", "shapes") else 128
    kinds = _fit_kinds(method, windows, draw, relative_step, cell)
    planes = [gather(kinds, window, tick) for window in windows]
    scale = options["scale"]
    if scale is None:
        scale = _scale(windows, draw, unrest)
    levels = {}
    for name in kinds:
        tick()
        pooled = (w.pool(np.maximum(*p[name]), scale) for w, p in zip(windows, planes, strict=True))
        levels[name] = draw(pooled)
    detector = Detector(
        tones=(tones[0], tones[1]),
        weight=relative_weight,
        daylight=daylight,
        kinds=kinds,
        fusion=_fusion(levels) if method == "auto" else {method: 1.0},
        usual={name: max(float(np.median(levels[name])), kinds[name].floor) for name in kinds},
        noise=0.08 + 0.6 * _noise(windows, draw),
        scale=scale,
        cell=cell,
    )
    scores = [detector.score(w, p, tick) for w, p in zip(windows, planes, strict=True)]
    detector = replace(detector, cut=estimate_threshold(draw(scores)))
    settings = {
        "step": step,
        "geometry_weight": weight,
        "scale": scale,
        "threshold": _given(options["threshold"], detector.cut),
        "min_area": _given(options["min_area"], max(round(5 * scale**2), 1)),
    }
    return Calibration(detector, settings, list(zip(windows, planes, scores, strict=True)))


def _given(value: Any, estimate: Any) -> Any:
    return estimate if value is None else value


def _daylight(before: Array, after: Array) -> tuple[float, float] | None:
    """Values that go well below zero do not measure light, and tell nothing of shadows."""
    low, middle = np.percentile([before.mean(0), after.mean(0)], (1, 50), axis=1)
    measures_light = np.all((middle > 0) & (low > -0.1 * middle))
    return (float(middle[0]), float(middle[1])) if measures_light else None


def _fusion(levels: dict[str, Array]) -> dict[str, float]:
    """The weight of each kind of evidence in `auto`, from samples of its values.

    Where the light moved and the ground is as the level-line model has it, level lines explain
    much that a change of colours cannot, and they take over. IR-MAD, if there, has half the rest.
    """
    lines, colour = (np.percentile(levels[name], 90) + 0.1 for name in ("level-lines", "colour"))
    weight = float(np.interp(lines / colour, (0.3, 0.55), (0.85, 0.1)))
    shares = {"colour": 0.64, "structure": 0.36} | ({"irmad": 1.0} if "irmad" in levels else {})
    total = sum(shares.values())
    return {"level-lines": weight} | {
        name: (1 - weight) * part / total for name, part in shares.items()
    }


def _fit_kinds(
    method: str, windows: list[Window], draw: _Sampler, step: float, cell: int
) -> dict[str, Evidence]:
    """The method's evidence, and that of `auto`, which learning and the direction always use."""
    kinds: dict[str, Evidence] = {
        "level-lines": _kinds.LevelLines(step, cell),
        "colour": _kinds.Colour.fit(*(draw(w.soft[k] for w in windows) for k in (0, 1))),
        "structure": _kinds.Structure.fit(draw(w.edges for w in windows)),
    }
    pixels = draw(w.first for w in windows), draw(w.second for w in windows)
    # IR-MAD tells a new material from a new season only with more bands than the visible three.
    is_multispectral = np.count_nonzero(np.ptp(pixels[0], axis=1)) > 3
    if method == "shapes":
        kinds[method] = _kinds.Shapes(step, cell)
    elif method == "difference":
        kinds[method] = _kinds.Difference()
    elif method == "monotone":
        kinds[method] = _kinds.Monotone.fit(*pixels)
    elif method == "irmad" or (method == "auto" and is_multispectral):
        kinds["irmad"] = _kinds.Irmad.fit(*pixels)
    return kinds


def _noise(windows: list[Window], draw: _Sampler) -> float:
    """The deviation of the white noise in the difference of the dates."""
    detail = draw(w.first - w.second - (w.soft[0] - w.soft[1]) for w in windows)
    # The upper quartile allows for noise that grows with brightness. The last factor is
    # the share of white noise that the smoothing takes away.
    return float(np.sqrt(np.mean(np.percentile(np.abs(detail), 75, axis=1) ** 2)) / 1.15 / 0.87)


def _scale(windows: list[Window], draw: _Sampler, unrest: float) -> float:
    """Pool widely only if the changes outlast smoothing, and unchanged ground differs much."""
    peaks = []
    for sigma in (1, 6):
        values = draw(smooth(window.difference, sigma) for window in windows)
        peaks.append(np.percentile(values, 98) - np.median(values))
    survival = peaks[1] / peaks[0] if peaks[0] > 0 else 1
    return round(1 + float(np.interp(survival, (0.5, 0.75), (0, 3))) * min(unrest / 0.3, 1), 1)


def estimate_threshold(scores: Array) -> float:
    """Above the spread of unchanged ground, and part of the way up to the strongest changes."""
    logs = np.log(2 * scores / (1 - scores + 1e-9))
    middle, top = np.percentile(logs, (50, 99.5))
    spread = 1.48 * np.median(np.abs(logs - middle))
    cut = max(0.3, middle + 1.85 * spread, min(max(top / 2, top - 1), 1.8))
    return round(1 / (1 + 2 * math.exp(-cut)), 3)
