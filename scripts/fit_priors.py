"""Fit the constants of the tv and hessian priors in restoration/priors.

For each, it prints the mean PSNR at several multiples of the present value, on three photographs
and on two others that are held out. The best should be at 1.

    python -m scripts.fit_priors
"""

import numpy as np

import napari_proximal as px
from benchmarks._harness import photo, psnr

SETS = {"fitted": ("cameraman", "peppers", "monarch"), "held out": ("house", "parrot")}
MULTIPLES = (0.5, 0.7, 1, 1.4, 2)
# The tool, its inputs after the image, and the noise levels.
TASKS = ((px.denoise, (), (0.03, 0.1)), (px.deblur, ("gaussian:1.5",), (0.005, 0.02)))
# The options, and the setting that the constant scales.
CONSTANTS = (({"prior": "hessian"}, "weight"), ({"prior": "tv", "potential": "gaussian"}, "knee"))


def scores(name, tool, psf, sigma, options, setting):
    clean = photo(name)[64:192, 64:192]
    damaged = px.degrade(clean, psf=psf[0] if psf else None, sigma=sigma).image
    options = (
        options | {"noise": "gaussian", "sigma": sigma} | ({"boundary": "reflect"} if psf else {})
    )
    usual = tool(damaged, *psf, **options, max_iter=1).settings[setting]
    runs = (tool(damaged, *psf, **options, **{setting: k * usual}) for k in MULTIPLES)
    return [psnr(run.image, clean) for run in runs]


if __name__ == "__main__":
    print("Multiples:", MULTIPLES)
    for options, setting in CONSTANTS:
        for tool, psf, sigmas in TASKS:
            for group, names in SETS.items():
                rows = [scores(n, tool, psf, s, options, setting) for n in names for s in sigmas]
                print(options, tool.__name__, group, np.mean(rows, axis=0).round(2))
