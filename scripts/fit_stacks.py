"""Fit the `rule` of the fluorescence prior and of Richardson-Lucy, in restoration/priors.

Each maps what `measure_light` finds in a stack to the weight, or the steps, at which its PSNR
peaks. The stacks are simulated, with other optics and seeds than those of benchmarks/volumes.py.

    python -m scripts.fit_stacks
"""

import numpy as np

import napari_proximal as px
from benchmarks._stacks import KINDS, stack
from napari_proximal.restoration.priors._light import measure_light

OPTICS = (
    ((0.25, 0.1, 0.1), {"na": 1.4, "wavelength": 0.52, "shape": (21, 45, 45)}),
    ((0.3, 0.13, 0.13), {"na": 1.45, "wavelength": 0.461, "shape": (21, 39, 39)}),
    (
        (0.15, 0.06, 0.06),
        {"na": 1.4, "wavelength": 0.52, "kind": "confocal", "shape": (13, 17, 17)},
    ),
)
PHOTONS, GAIN, OFFSET = (30, 200, 2000), 2.0, 98.0


def best(case, prior: str, setting: str, ratio: float) -> float:
    """Climb from the present rule's value, then take the top of a parabola."""
    options = {"prior": prior, "gain": GAIN, "offset": OFFSET}
    first = px.deblur(case.image, case.psf, **options)
    value, scores, k = first.settings[setting], {0: case.psnr(first.image)}, 0
    while missing := [j for j in (k - 1, k + 1) if j not in scores and abs(j) < 4]:
        for j in missing:
            trial = {setting: type(value)(value * ratio**j) or 1}
            scores[j] = case.psnr(px.deblur(case.image, case.psf, **first.settings | trial).image)
        k = max(scores, key=scores.get)
    low, top, high = (scores.get(j, scores[k] - 1) for j in (k - 1, k, k + 1))
    print(f"  {prior}: {scores[0]:.2f} dB, at best {top:.2f}", flush=True)
    return value * ratio ** (k + (high - low) / (2 * (2 * top - low - high) or 1))


if __name__ == "__main__":
    features, targets = [], []
    for spacing, optics in OPTICS:
        psf = px.microscope_psf(spacing, **optics)
        shape = np.add((40, 96, 96), 1) - psf.shape
        for seed, (kind, photons) in enumerate((k, p) for k in KINDS for p in PHOTONS):
            print(optics, kind, photons)
            case = stack(kind, photons, psf, spacing, tuple(shape), seed=10 + seed)
            light = measure_light(case.image, None, psf, GAIN, OFFSET)
            weight = best(case, "fluorescence", "weight", 2.5) * light.sigma / light.gain
            features.append(light.features)
            targets.append(np.log([weight, best(case, "richardson-lucy", "steps", 1.6)]))
    rules = np.linalg.lstsq(features, targets, rcond=None)[0]
    print("fluorescence, then Richardson-Lucy:", rules.T.round(2).tolist())
    print("Spread of the residuals:", np.std(features @ rules - targets, axis=0).round(2))
