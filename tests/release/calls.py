"""The calls whose released results are on record, and the script that records them.

Each call is first made with the few options below. Its `.settings`, which hold every estimate,
are stored with the result of calling it again with all of them. To record a release, put its
source first on the path:

    PYTHONPATH=RELEASE/src python -m tests.release.calls VERSION
"""

import io
import json
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import napari_proximal as px

FOLDER = Path(__file__).parent
COLOUR = {"channel_axis": -1}
TV = {"prior": "tv"}
# name: tool, inputs (a string that names no stored array is passed as it is), options
CALLS = {
    "denoise": ("denoise", ["noisy"], {}),
    "denoise-float64": ("denoise", ["noisy64"], {}),
    "denoise-colour": ("denoise", ["colour"], COLOUR),
    "denoise-gaps": ("denoise", ["gaps"], {}),
    "denoise-varying": ("denoise", ["ramp"], {"varying": True}),
    "denoise-poisson": ("denoise", ["counts"], {"noise": "poisson"}),
    "denoise-impulse": ("denoise", ["peppered"], {"noise": "impulse"}),
    "denoise-uniform": ("denoise", ["noisy"], {"noise": "uniform"}),
    "denoise-tv": ("denoise", ["noisy"], TV),
    "denoise-tv-colour": ("denoise", ["colour"], TV | COLOUR),
    "denoise-tv-poisson": ("denoise", ["counts"], TV | {"noise": "poisson"}),
    "denoise-tv-impulse": ("denoise", ["peppered"], TV | {"noise": "impulse"}),
    "denoise-tv-ball": ("denoise", ["noisy"], TV | {"constrained": True}),
    "denoise-tv-bounded": ("denoise", ["noisy"], TV | {"lower": 70, "upper": 170}),
    "denoise-volume": ("denoise", ["volume"], {"spacing": (2, 1, 1)}),
    "denoise-wavelet": ("denoise", ["noisy"], {"prior": "wavelet", "form": "synthesis"}),
    "denoise-huber": ("denoise", ["noisy"], {"prior": "dual-tree", "potential": "huber"}),
    "denoise-fitted": ("denoise", ["noisy"], {"prior": "undecimated", "fit": True}),
    "deblur": ("deblur", ["blurred", "psf"], {}),
    "deblur-colour": ("deblur", ["colour", "gaussian:1"], COLOUR),
    "deblur-poisson": ("deblur", ["counts", "disc:1.5"], {"noise": "poisson"}),
    "deblur-impulse": ("deblur", ["peppered", "gaussian:1"], {"noise": "impulse"}),
    "deblur-tv": ("deblur", ["blurred", "psf"], TV | {"boundary": "reflect"}),
    "deblur-wavelet": ("deblur", ["blurred", "psf"], {"prior": "wavelet"}),
    "deblur-volume": ("deblur", ["volume", "psf3"], {}),
    "deblur-volume-poisson": ("deblur", ["volume", "psf3"], {"noise": "poisson", "lower": 0}),
    "inpaint": ("inpaint", ["clean", "holes"], {}),
    "inpaint-noisy": ("inpaint", ["noisy", "holes"], {"sigma": 10}),
    "inpaint-tv": ("inpaint", ["clean", "holes"], TV),
    "zoom": ("zoom", ["small", 2], {}),
    "zoom-noisy": ("zoom", ["small", 2], {"sigma": 3}),
    "zoom-tv": ("zoom", ["small", 2], TV | {"model": "fourier"}),
    "fuse": ("fuse", [["blurred", "noisy"], ["psf", None]], {}),
    "fuse-tv": ("fuse", [["blurred", "noisy"], ["psf", None]], TV),
    "resample": ("resample", ["noisy", "shifts"], {"displacement": True}),
    "dequantize": ("dequantize", ["decoded"], {"damage": "jpeg", "quality": 20}),
    "dequantize-tv": ("dequantize", ["decoded"], TV | {"damage": "jpeg", "quality": 20}),
    "degrade": ("degrade", ["clean"], {"damage": "blur"}),
    "degrade-poisson": ("degrade", ["clean"], {"noise": "poisson"}),
    "degrade-impulse": ("degrade", ["clean"], {"noise": "impulse"}),
    "degrade-uniform": ("degrade", ["clean"], {"noise": "uniform"}),
    **{
        f"decompose-{model}": ("decompose", ["clean"], {"model": model})
        for model in ("rof", "tv-l1", "meyer", "osher-sole-vese", "div-l1")
    },
    **{
        f"changes-{method}": ("detect_changes", ["before", "after"], COLOUR | {"method": method})
        for method in ("auto", "level-lines", "monotone", "shapes", "difference", "irmad")
    },
}
OUTPUTS = {"decompose": "geometry", "detect_changes": "score"}


def call(name, arrays, options):
    """The result of one call, and its main array."""

    def argument(value):
        if isinstance(value, list):
            return [argument(item) for item in value]
        return arrays.get(value, value)

    tool, inputs, _ = CALLS[name]
    result = getattr(px, tool)(*argument(inputs), **options)
    return result, getattr(result, OUTPUTS.get(tool, "image"))


def scene(rng, shape):
    """Blocks on a slope, with a patch of stripes."""
    rows, columns = np.indices(shape)
    image = 70 + 40 * columns / shape[1] + 8 * ndimage.gaussian_filter(rng.normal(size=shape), 1)
    for _ in range(image.size // 300):
        (top, left), (height, width) = rng.integers(0, shape), rng.integers(5, 16, 2)
        image[top : top + height, left : left + width] += rng.uniform(-25, 60)
    return image + 20 * np.sin(rows + columns / 2) * (rows > 0.7 * shape[0]) * (columns < 20)


def draw_inputs():
    rng = np.random.default_rng(0)
    clean = scene(rng, (44, 52))
    noise = rng.normal(size=clean.shape)
    psf = np.array([[0, 1, 2, 0, 0], [1, 4, 6, 2, 0], [0, 2, 5, 3, 1]]) / 27
    holes = ndimage.binary_dilation(rng.random(clean.shape) < 0.01, iterations=2)
    volume = ndimage.gaussian_filter(np.stack([clean[k : k + 20, :24] for k in range(8)]), 0.8)
    jpeg = io.BytesIO()
    Image.fromarray(clean.clip(0, 255).astype("u1")).save(jpeg, "jpeg", quality=20)
    before = scene(rng, (80, 88))[..., None] * [1, 0.9, 0.7]
    after = 0.8 * np.roll(before, 1, axis=1) + 20
    after[20:34, 50:66] = 230, 90, 60
    arrays = {
        "clean": clean,
        "small": clean.reshape(22, 2, 26, 2).mean((1, 3)),
        "noisy": clean + 10 * noise,
        "gaps": np.where(holes, np.nan, clean + 10 * noise),
        "ramp": clean + np.linspace(3, 25, 52) * noise,
        "colour": clean[:32, :36, None] * [1, 0.8, 0.5] + rng.normal(0, 8, (32, 36, 3)),
        "counts": 4 * rng.poisson(clean / 4),
        "peppered": np.where(rng.random(clean.shape) < 0.2, 255 * (noise > 0), clean),
        "blurred": ndimage.convolve(clean, psf) + 2 * rng.normal(size=clean.shape),
        "psf": psf,
        "psf3": np.einsum("i,j,k", *[[0.25, 0.5, 0.25]] * 3),
        "volume": rng.poisson(volume),
        "shifts": ndimage.gaussian_filter(rng.normal(0, 4, (2, *clean.shape)), (0, 3, 3)),
        "decoded": np.asarray(Image.open(jpeg)),
    }
    arrays = {name: array.astype("f4") for name, array in arrays.items()}
    for name, date in {"before": before, "after": after}.items():
        arrays[name] = (date + rng.normal(0, 2, date.shape)).clip(0, 255).astype("u1")
    return arrays | {"holes": holes, "noisy64": arrays["noisy"].astype("f8")}


def record(version):
    arrays, calls = draw_inputs(), {}
    for name, (_, _, options) in CALLS.items():
        settings = json.loads(json.dumps(call(name, arrays, options)[0].settings))
        result, arrays[f"result {name}"] = call(name, arrays, settings)
        calls[name] = {"settings": settings, "converged": getattr(result, "converged", None)}
    np.savez_compressed(FOLDER / f"{version}.npz", **arrays)
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(call)}" for name, call in calls.items())
    (FOLDER / f"{version}.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
