"""Estimating, once for a scene, all that a detector needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, note
from napari_proximal.change._filters import length
from napari_proximal.change._ticks import Tick
from napari_proximal.change.alignment import PairPatch, sample_boxes
from napari_proximal.change.evidence._detector import Detector
from napari_proximal.change.evidence._fusion import Fusion, MeanFusion, RatioFusion, SquareFusion
from napari_proximal.change.evidence._kinds import KINDS, Evidence, Gathered, Training
from napari_proximal.change.evidence._radar import fit_radar_tones
from napari_proximal.change.evidence._sampler import Sampler
from napari_proximal.change.evidence._threshold import doubt, optical_threshold, radar_threshold
from napari_proximal.change.evidence._tone import fit_tones
from napari_proximal.change.evidence._window import open_window

_PROBES, _PROBE = 6, 128


@dataclass(frozen=True)
class Calibration:
    """A detector, the settings it stands for, and its work on the samples it was fitted to."""

    detector: Detector
    settings: dict[str, Any]
    samples: list[tuple[Gathered, Array]]


def calibrate(patches: list[PairPatch], options: Mapping[str, Any], tick: Tick) -> Calibration:
    """Fit a detector to `patches`. `options` are those of `detect_changes`; None is estimated.

    The sensor must be settled.
    """
    method, draw = options["method"], Sampler([patch.valid for patch in patches])
    is_radar = options["sensor"] == "sar"
    raw = draw(patch.before for patch in patches), draw(patch.after for patch in patches)
    if is_radar:
        tones, unit, speckle = fit_radar_tones(patches, draw)
    else:
        tones, unit = fit_tones(*raw)
    shadows = options["shadows"] and method in ("auto", "level-lines") and not is_radar
    daylight = _daylight(*raw) if shadows else None
    # Level lines are drawn a few times further apart than unchanged ground differs.
    median_difference = float(np.median(length(tones[0](raw[0]) - tones[1](raw[1]))))
    spacing = round(float(np.clip(3 * median_difference, 0.4, 1.6)), 2)
    step = _given(options["step"], spacing * unit)
    weight = _given(options["geometry_weight"], spacing / 3 * unit)
    # Rounded, so that the same run in other units quantises alike. A million flattens all.
    relative_step, relative_weight = (float(np.float32(min(x / unit, 1e6))) for x in (step, weight))
    if relative_step < 1e-6:
        raise ValueError(f"step ({step:g}) is far too fine for this image. Try about {unit:.3g}.")
    windows = [open_window(patch, tones, relative_weight, daylight) for patch in patches]

    cell = 256 if method in ("level-lines", "shapes") else 128
    names = ["level-lines", "colour", "structure"]  # Learning uses these, whatever the method.
    if method != "auto":
        names.append(method)
    elif np.count_nonzero(np.ptp(draw(w.first for w in windows), axis=1)) > 3 and not is_radar:
        names.append("irmad")  # It tells a new material from a new season only with many bands.
    training = Training(windows, draw, relative_step, cell)
    kinds = {name: KINDS[name](training) for name in names}
    samples = [Gathered(kinds, window, tick) for window in windows]
    scale = options["scale"]
    if scale is None:
        scale = 1.0 if is_radar else _scale(samples, draw)

    fusion: Fusion
    weights = {method: 1.0}
    if method != "auto":
        fusion = MeanFusion.fit(samples, draw, weights, scale)
    elif is_radar:
        fusion = RatioFusion(speckle, scale)
    else:
        probes = [
            Gathered(kinds, open_window(patch, tones, relative_weight, daylight), tick)
            for patch in _probes(patches)
        ]
        few = Sampler([one.window.valid for one in probes])
        lines = _level_line_weight(probes, few, scale)
        if options["scale"] is None:
            # Where level lines win, the dates differ in lighting, which pooling does not remove.
            scale = round(float(np.interp(lines, (0, 0.85), (scale, 1))), 1)
        # The errors of level lines are thin and strong, which squares would favour.
        fusion_kind = MeanFusion if lines > 0.5 else SquareFusion
        weights = _weights(kinds, lines, fusion_kind.structure)
        fusion = fusion_kind.fit(samples, draw, weights, scale)
    if not {"level-lines", "shapes"} & weights.keys():
        del kinds["level-lines"]  # Unused, and slower than all other evidence together.
        cell = 0

    detector = Detector(tones, relative_weight, daylight, kinds, fusion, scale, cell)
    scores = [detector.score(one) for one in samples]
    much_changed = 0.0
    if isinstance(fusion, RatioFusion):
        cut = radar_threshold(draw(scores))
    else:
        much_changed = doubt(_disagreement(samples, draw), sum(w.valid.sum() for w in windows))
        cut = optical_threshold(draw(scores), much_changed, method == "auto")
    detector = replace(detector, cut=cut, doubt=much_changed)
    if much_changed > 0.3 and options["threshold"] is None:
        higher = optical_threshold(draw(scores), 0, method == "auto")
        note(
            "The edges of the dates disagree nearly everywhere, so much of the ground is taken to "
            f"have changed. If little has, try a threshold of {higher}."
        )
    settings = {
        "step": step,
        "geometry_weight": weight,
        "scale": scale,
        "threshold": _given(options["threshold"], detector.cut),
        "min_area": _given(options["min_area"], max(round(5 * scale**2), 1)),
    }
    return Calibration(detector, settings, list(zip(samples, scores, strict=True)))


def _given(value: Any, estimate: Any) -> Any:
    return estimate if value is None else value


def _daylight(before: Array, after: Array) -> tuple[float, float] | None:
    """Values that go well below zero do not measure light, and tell nothing of shadows."""
    low, middle = np.percentile([before.mean(0), after.mean(0)], (1, 50), axis=1)
    measures_light = np.all((middle > 0) & (low > -0.1 * middle))
    return (float(middle[0]), float(middle[1])) if measures_light else None


def _probes(patches: list[PairPatch]) -> list[PairPatch]:
    """A few small parts of the patches, on which to try costly evidence."""
    parts = [
        [patch.part(box) for box in sample_boxes(patch.valid.shape, 0, _PROBE)] for patch in patches
    ]
    in_turn = [one[k] for k in range(max(map(len, parts))) for one in parts if k < len(one)]
    fullest = sorted(in_turn, key=lambda part: -round(2 * part.valid.sum() / _PROBE**2, 0))
    return [part for part in fullest if part.valid.any()][:_PROBES]


def _level_line_weight(samples: list[Gathered], draw: Sampler, scale: float) -> float:
    """Level lines take over where they explain much that colours cannot, as under a moved sun."""
    lines, colour = (
        np.percentile(draw(s.window.pool(np.maximum(*s[name]), scale) for s in samples), 90) + 0.1
        for name in ("level-lines", "colour")
    )
    return float(np.interp(lines / colour, (0.3, 0.55), (0.85, 0)))


def _weights(kinds: dict[str, Evidence], lines: float, structure: float) -> dict[str, float]:
    """The weight of each kind in `auto`. IR-MAD, if there, has half of what level lines leave."""
    shares = {"colour": 1 - structure, "structure": structure}
    shares |= {"irmad": 1.0} if "irmad" in kinds else {}
    rest = {name: (1 - lines) * part / sum(shares.values()) for name, part in shares.items()}
    return {"level-lines": lines} | rest if lines else rest


def _disagreement(samples: list[Gathered], draw: Sampler) -> Array:
    """From 0 where the edges of the dates are the same, to about 1 where they are unrelated."""
    return draw(one["structure"][0] for one in samples)


def _scale(samples: list[Gathered], draw: Sampler) -> float:
    """Pool no more than is needed: least where the finest edges agree, or many bands average."""
    need = np.interp(np.median(_disagreement(samples, draw)), (0.33, 0.48), (0, 2))
    return round(float(1 + need * min(3 / len(samples[0].window.first), 1) ** 2), 1)
