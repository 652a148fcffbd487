"""How long inpaint, zoom, dequantize, resample and fuse take at their defaults."""

from functools import partial

import numpy as np
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_proximal as px
from benchmarks._harness import best_time, table


def calls(image, axis):
    def damaged(damage):
        return px.degrade(image, damage=damage, channel_axis=axis)

    def bound(tool, *inputs, **options):
        return partial(tool, *inputs, channel_axis=axis, **options)

    holes, views, shaken = damaged("holes"), damaged("views"), damaged("irregular")
    pair, field = [views.image, views.parts["second view"]], shaken.parts["displacement"]
    return {
        "`inpaint`, scratches on 15%": bound(px.inpaint, holes.image),
        "scikit-image's biharmonic, the same holes": bound(
            inpaint_biharmonic, np.nan_to_num(holes.image), holes.parts["missing"]
        ),
        "`zoom` ×2": bound(px.zoom, damaged("shrink").image),
        "`dequantize`, JPEG file": partial(px.dequantize, damaged("jpeg").jpeg),
        "`dequantize`, wavelets to recognise": bound(px.dequantize, damaged("quantized").image),
        "`resample`, displacement field": bound(
            px.resample, shaken.image, field, displacement=True
        ),
        "`fuse`, two views": bound(px.fuse, pair, [views.parts["psf"], None]),
    }


def run() -> str:
    grey, colour = calls(data.camera(), None), calls(data.astronaut(), 2)
    rows = [
        (name, f"{best_time(call, 2):.2f}", f"{best_time(colour[name], 1):.2f}")
        for name, call in grey.items()
    ]
    return f"""## Time of inpaint, zoom, dequantize, resample and fuse

Seconds for a 512² result at the defaults, with the kernels already compiled.

{table(("Call", "Grey", "RGB"), rows)}
"""
