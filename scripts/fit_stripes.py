"""Print the PSNR for each value of the constants of destripe. Run: python -m scripts.fit_stripes"""

from unittest.mock import patch

import numpy as np

import napari_proximal as px
from benchmarks._harness import photo, psnr
from benchmarks._stripes import FITTED_ON, STRIPES, striped
from napari_proximal.restoration.stripes import _held_out, _spectrum, _split

TRIALS = [
    (_split, "_TEMPER", (0.15, 0.31, 0.6)),
    (_split, "_BROADEST", (0.02, 0.05, 0.15)),
    (_spectrum, "_NATURAL_RISE", (1.5, 2.0, 3.0)),
    (_spectrum, "_CLEAR", (1.0, 2.5, 6.0)),
    (_held_out, "_RESIDUE", (1.1, 1.3, 2.0)),
    (_held_out, "_SHARP", (0.15, 0.3, 0.6)),
]


def mean_psnr(kind: str | None) -> float:
    scores = []
    for seed, truth in enumerate(map(photo, FITTED_ON)):
        image = striped(truth, kind, seed) if kind else truth
        scores.append(psnr(px.destripe(image, angle=90, kind="additive").image, truth + 1e-4))
    return float(np.mean(scores))


if __name__ == "__main__":
    print("Columns:", *STRIPES, "No stripes", sep="\n  ")
    for module, name, values in TRIALS:
        for value in values:
            with patch.object(module, name, value):
                print(f"{name} = {value}:", *(f"{mean_psnr(k):.2f}" for k in (*STRIPES, None)))
