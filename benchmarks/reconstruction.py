"""Inpaint, zoom, fuse, resample and dequantize at their defaults, beside the usual tools."""

from functools import partial
from itertools import product

import numpy as np
from PIL import Image
from scipy import interpolate, ndimage
from skimage.restoration import inpaint_biharmonic

import napari_proximal as px
from benchmarks._harness import DATA, SMALL_PHOTOS, photo, psnr, table
from benchmarks.blind_deblurring import clean


def holes(image, axis, kind, share):
    damaged = px.degrade(image, damage="holes", holes=kind, share=share, channel_axis=axis)
    missing = damaged.parts["missing"]
    peer = inpaint_biharmonic(np.nan_to_num(damaged.image), missing, channel_axis=axis)
    return peer, px.inpaint(damaged.image, channel_axis=axis).image


def resized(image, side):
    planes = np.moveaxis(np.atleast_3d(image), 2, 0)
    planes = [Image.fromarray(p).resize((side, side), Image.Resampling.BICUBIC) for p in planes]
    return np.dstack(planes).squeeze()


def zoom(image, axis, factor, by="area", model="sensor"):
    small = px.degrade(image, damage="shrink", factor=factor, channel_axis=axis).image
    if by == "bicubic":
        small = resized(image, len(small))
    return resized(small, len(image)), px.zoom(small, factor, model=model, channel_axis=axis).image


def jpeg(image, axis, quality):
    damaged = px.degrade(image, damage="jpeg", quality=quality, channel_axis=axis)
    return damaged.image, px.dequantize(damaged.jpeg).image


def wavelets(image, axis, damage):
    damaged = px.degrade(image, damage=damage, channel_axis=axis).image
    return damaged, px.dequantize(damaged, channel_axis=axis).image


def scattered(image, axis):
    rng = np.random.default_rng(0)
    positions = rng.uniform(-0.5, np.subtract(image.shape, 0.5), (image.size // 3, 2))
    values = ndimage.map_coordinates(image, positions.T, mode="reflect")
    values += rng.normal(0, 2, len(values))
    grid = tuple(np.indices(image.shape))
    peer = interpolate.griddata(positions, values, grid)
    edge = np.isnan(peer)
    peer[edge] = interpolate.griddata(positions, values, np.argwhere(edge), "nearest")
    return peer, px.resample(values, positions, image.shape).image


def views(image, axis):
    damaged = px.degrade(image, damage="views")
    pair, psf = [damaged.image, damaged.parts["second view"]], damaged.parts["psf"]
    alone = px.deblur(pair[0], psf).image, px.denoise(pair[1]).image
    return max(alone, key=lambda result: psnr(result, image)), px.fuse(pair, [psf, None]).image


# The damage, the usual tool, the trial, and whether it is run in colour too.
TRIALS = [
    ("Scratches, 15%", "biharmonic", partial(holes, kind="scratches", share=0.15), True),
    ("Blobs, 10%", "biharmonic", partial(holes, kind="blobs", share=0.1), True),
    ("Lost pixels, 50%", "biharmonic", partial(holes, kind="pixels", share=0.5), False),
    ("Zoom ×2", "bicubic", partial(zoom, factor=2), True),
    ("Zoom ×4", "bicubic", partial(zoom, factor=4), True),
    ("Zoom ×2, shrunk by bicubic", "bicubic", partial(zoom, factor=2, by="bicubic"), False),
    ('Zoom ×2, `model="fourier"`', "bicubic", partial(zoom, factor=2, model="fourier"), False),
    *(
        (f"JPEG, quality {q}", "plain decoding", partial(jpeg, quality=q), True)
        for q in (10, 30, 75)
    ),
    ("Quantised 9/7 wavelets", "plain decoding", partial(wavelets, damage="quantized"), False),
    ("Thresholded 9/7 wavelets", "left as it is", partial(wavelets, damage="thresholded"), False),
    ("One random sample for 3 pixels", "linear `griddata`", scattered, False),
    ("A blurred view and a noisy one", "our best from one view", views, False),
]


def cropped_copies() -> str:
    gains = []
    for quality, truth in product((10, 30, 75), clean()):
        truth = np.rint(255 * truth[128:448, 128:448])
        copy = px.degrade(truth, damage="jpeg", quality=quality, channel_axis=2).image[11:, 5:]
        mended = px.dequantize(copy, channel_axis=2).image
        gains.append(psnr(mended, truth[11:, 5:]) - psnr(copy, truth[11:, 5:]))
    return (
        f"From cropped pixels alone, clean photographs at qualities 10, 30 and 75 gain "
        f"{np.mean(gains):.2f} dB, and the worst {min(gains):.2f}."
    )


def scores(trial, images, axis):
    pairs = np.array([[psnr(x, image, 255) for x in trial(image, axis)] for image in images])
    return pairs.mean(axis=0), pairs[:, 1] - pairs[:, 0]


def run() -> str:
    grey = [np.rint(255 * photo(name)) for name in SMALL_PHOTOS]
    folders = ("airchange-szada-2", "airchange-tiszadob-1", "levir-val-27-0000-0256")
    pictures = (Image.open(DATA / "pairs" / folder / "after.png") for folder in folders)
    # One of them was once a JPEG, which compresses again without loss on its own grid of blocks.
    colour = [np.asarray(p.convert("RGB"), np.float32)[3:243, 5:245].copy() for p in pictures]
    rows = []
    for name, peer, trial, in_colour in TRIALS:
        (theirs, ours), gains = scores(trial, grey, None)
        extra = f"{scores(trial, colour, 2)[1].mean():+.2f}" if in_colour else ""
        figures = f"{theirs:.2f}", f"{ours:.2f}", f"**{gains.mean():+.2f}**", f"{gains.min():+.2f}"
        rows.append((name, peer, *figures, extra))
    header = ("Damage", "Usual tool", "Its PSNR", "Ours", "Gain", "Least gain", "Gain in colour")
    return f"""## Inpaint, zoom, dequantize, resample and fuse

Mean PSNR in dB on the seven 256² grey photographs, with every option at its default.
"Least gain" is that of the worst photograph, and the last column is
the mean over three 240² aerial RGB images. The defaults were chosen on other photographs.

The damage is made by `degrade`; shrinking takes the mean over each new pixel unless the row says
otherwise. Biharmonic inpainting is scikit-image's; bicubic resizing and JPEG (with chroma halved
each way) are Pillow's.

{table(header, rows)}

{cropped_copies()}
"""
