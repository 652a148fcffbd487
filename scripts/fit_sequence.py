"""Score the constants of denoising along time, one at a time, around their values.

    python -m scripts.fit_sequence

It prints the mean PSNR on a turning and a drifting photograph and three microscope stacks, under
white noise. The benchmark `sequences` uses other images.
"""

import numpy as np
import tifffile
from scipy import ndimage

import napari_proximal as px
from benchmarks._harness import DATA, photo, psnr
from napari_proximal.restoration.denoisers import _along_time

TRIED = {"_STEP_COST": (0.005, 0.03, 0.1), "_TOLERANCE": (0.3, 0.5, 0.8), "_SHARE": (1, 1.2, 1.4)}


def main() -> None:
    scene, rng = photo("cameraman"), np.random.default_rng(0)
    toxo, dapi = (tifffile.imread(DATA / "volumes" / name) for name in ("toxo.tif", "dapi.tif"))
    truths = [
        np.array([ndimage.rotate(scene, 1.5 * k, reshape=False) for k in range(8)])[
            :, 80:176, 80:176
        ],
        np.array([scene[60:156, 60 + 3 * k : 156 + 3 * k] for k in range(8)]),
        toxo[3:13, 0, 16:112, 16:112] / 2000,
        toxo[3:13, 1, 16:112, 16:112] / 4000,
        dapi[14:24] / dapi.max(),
    ]
    pairs = [(rng.normal(truth, 0.05).astype(np.float32), truth) for truth in truths]
    for name, values in TRIED.items():
        kept = getattr(_along_time, name)
        for value in values:
            setattr(_along_time, name, value)
            score = np.mean([psnr(px.denoise(noisy).image, truth) for noisy, truth in pairs])
            print(name, value, f"{score:.2f} dB", "(in use)" if value == kept else "", flush=True)
        setattr(_along_time, name, kept)


if __name__ == "__main__":
    main()
