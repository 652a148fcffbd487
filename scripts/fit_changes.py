"""Choose the constants of the automatic change map, and measure them on the source left out.

The grid is searched on all sources but one and scored on that one, then on all to give the
constants of `change/evidence`. Run `python -m scripts.fit_changes`.
"""

import warnings
from itertools import product
from unittest.mock import patch

import numpy as np

import napari_proximal as px
from benchmarks._pairs import FAMILIES, Pair, f1, pairs
from napari_proximal.change.evidence import _calibration, _threshold

SOURCES = (*FAMILIES, "airchange", "levir", "landsat", "sar")
SHARES = [
    {"colour": colour, "structure": structure, "difference": round(1 - colour - structure, 2)}
    for colour, structure in ((0.45, 0.4), (0.5, 0.5), (0.45, 0.25))
]
CUTS = [
    dict(zip(("_DEVIATIONS", "_TOWARDS_SPLIT", "_BELOW_SPLIT"), values, strict=True))
    for values in product((1.25, 1.5, 2.0), (0.0, 0.3, 0.5), (0.2, 0.4, 0.6))
]


def figures(pair: Pair) -> list[float]:
    """The F1 of a pair under each of `SHARES` and `CUTS`."""
    found, known = [], {}
    for shares in SHARES:
        with (
            patch.dict(_calibration.SHARES, shares),
            patch.object(
                _calibration, "optical_threshold", wraps=_threshold.optical_threshold
            ) as spy,
        ):
            changes = px.detect_changes(pair.before, pair.after, channel_axis=-1, **known)
        known = {"transform": changes.settings["transform"]}
        for constants in CUTS:
            with patch.multiple(_threshold, **constants):
                calls = spy.call_args_list  # Radar has a rule of its own.
                cut = _threshold.optical_threshold(*calls[0].args) if calls else changes.threshold
            found.append(f1(np.nan_to_num(changes.score) > cut, pair))
    return found


def fit() -> tuple[dict, dict[str, float]]:
    """The best constants, and each source's F1 under those that the others chose."""
    table = np.array([np.mean([figures(pair) for pair in pairs(name)], axis=0) for name in SOURCES])
    held_out = {
        name: float(row[np.argmax(table.sum(0) - row)])
        for name, row in zip(SOURCES, table, strict=True)
    }
    shares, cut = list(product(SHARES, CUTS))[np.argmax(table.sum(0))]
    return shares | cut, held_out


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(*fit(), sep="\n")
