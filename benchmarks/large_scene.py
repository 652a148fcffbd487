"""Denoising a raster far larger than the memory allowed, from the command line."""

import tempfile
from pathlib import Path

import numpy as np
import rasterio
import tifffile
from rasterio.windows import Window
from scipy import ndimage

import napari_proximal as px
from benchmarks._harness import DATA, DETAILS, photo, psnr, table
from benchmarks._scenes import HEADER, PLACE, sides, timed
from napari_proximal.tiling import process_scene

_BLACK, _WHITE, _SIGMA = 8000, 48000, 2500


def _clean(rows: slice, side: int) -> np.ndarray:
    block = np.pad(photo("boat"), (0, 512), "symmetric")
    picked = block[np.arange(rows.start, rows.stop) % 1024][:, np.arange(side) % 1024]
    return _BLACK + (_WHITE - _BLACK) * picked


def _write_scene(path: Path, side: int) -> None:
    rng = np.random.default_rng(0)
    layout = {"count": 1, "height": side, "width": side, "dtype": "uint16", "nodata": 0}
    with rasterio.open(path, "w", **PLACE, **layout) as scene:
        for top in range(0, side, 1024):
            rows = slice(top, min(top + 1024, side))
            values = _clean(rows, side)
            values += _SIGMA * rng.standard_normal(values.shape, np.float32)
            window = Window.from_slices(rows, (0, side))
            scene.write(values.clip(1, 65535).astype(np.uint16), 1, window=window)


def _check(source: Path, target: Path) -> list[str]:
    """The gain in dB on a band across the scene, and whether rasterio finds the input's grid."""
    with rasterio.open(source) as before, rasterio.open(target) as after:
        facts, side = ("crs", "transform", "shape", "nodata"), before.width
        on_grid = all(getattr(before, fact) == getattr(after, fact) for fact in facts)
        rows = slice(side // 2 - 128, side // 2 + 128)
        window, clean = Window.from_slices(rows, (0, side)), _clean(rows, side)
        noisy, restored = (psnr(one.read(1, window=window), clean) for one in (before, after))
    return [f"{restored - noisy:.1f}", "yes" if on_grid else "NO"]


def _scenes() -> str:
    rows, measured = [], sides(12288)
    with tempfile.TemporaryDirectory() as name:
        files = {n: (Path(name, f"{n}.tif"), Path(name, f"{n}-out.tif")) for n in (256, *measured)}
        for side, (source, _) in files.items():
            _write_scene(source, side)
        for prior, repeats in ("auto", 1), ("tv", 3):
            flags = ["--prior", prior, "--overwrite", "--quiet"]
            runs = {side: ["denoise", *map(str, pair), *flags] for side, pair in files.items()}
            for side, cells in timed([*runs.pop(256), "--tile", "128"], runs, repeats).items():
                rows.append([prior, *cells, *_check(*files[side])])
    return table(["Prior", *HEADER, "Peak GiB", "Gain, dB", "On its grid"], rows)


def _seams(
    side: int, cases: list[tuple[str, dict[str, str]]], collar: bool = False
) -> list[list[object]]:
    rng, rows = np.random.default_rng(0), []
    names = ["boat", "barbara"]
    clean = np.block([[np.rot90(photo(names[(i + j) % 2]), i) for j in range(6)] for i in range(6)])
    clean = clean[:side, :side]
    noise = rng.standard_normal(clean.shape, np.float32)
    wrong = rng.random(clean.shape)
    for tool, options in cases:
        image = clean + 0.08 * noise
        if tool == "deblur":
            image = ndimage.gaussian_filter(clean, 1.5) + 0.01 * noise
        elif tool == "inpaint":
            image = px.degrade(clean, damage="holes").image
        elif tool == "decompose":
            image = clean
        elif options.get("noise") == "impulse":
            image = np.where(wrong < 0.4, wrong < 0.2, clean)
        if collar:
            image = np.where(
                np.add.outer(np.arange(side), np.arange(side) / 4) < side / 2, np.nan, image
            )
        inputs = [image, "gaussian:1.5"] if tool == "deblur" else [image]
        tiled = process_scene(tool, *inputs, tile=min(side // 2, 1024), **options)
        part, name = (
            "geometry" if tool == "decompose" else "image",
            f"{side}², collar" if collar else f"{side}²",
        )
        runs = {name: options} | ({f"{name}, same settings": tiled.settings} if side > 512 else {})
        for label, settings in runs.items():
            whole = getattr(px, tool)(*inputs, **settings)
            gap = np.abs(getattr(tiled, part).compute() - getattr(whole, part))[16:-16, 16:-16]
            rows.append([tool, ", ".join(options.values()), label, *_figures(gap / np.ptp(clean))])
    return rows


def _volume_seams() -> list[list[object]]:
    """A strip of a widefield stack, mirrored until it needs two tiles."""
    strip = tifffile.imread(DATA / "volumes/dapi.tif")[8:32, 80:112]
    stack, rows = np.concatenate([strip, strip[..., ::-1]] * 3, axis=-1), []
    optics = "widefield:na=1.45,wavelength=0.461,spacing=0.3/0.13/0.13"
    for tool, options in ("denoise", {"spacing": (0.3, 0.13, 0.13)}), ("deblur", {"psf": optics}):
        tiled = process_scene(tool, stack, tile=320, **options).image.compute()
        whole = getattr(px, tool)(stack, **options).image
        rows.append([tool, "auto", "volume", *_figures(np.abs(tiled - whole) / np.ptp(whole))])
    return rows


def _figures(gap: np.ndarray) -> list[object]:
    gap = 100 * gap[~np.isnan(gap)]
    return [f"{gap.max():.2f}", np.count_nonzero(gap >= 1), f"{np.sqrt(np.mean(gap**2)):.3f}"]


def _worst(rows: list[list[object]], image: str) -> list[object]:
    """One row for several, which are printed."""
    print(*rows, sep="\n")
    columns = zip(*(row[3:] for row in rows), strict=True)
    return [f"worst of {len(rows)}", "", image, *(max(c, key=float) for c in columns)]


def _seam_table() -> str:
    priors = [{"prior": "auto"}, {"prior": "tv"}]
    usual = [(tool, prior) for tool in ("denoise", "deblur", "inpaint") for prior in priors]
    sampled = [*usual[:2], usual[3], ("decompose", {"model": "rof"})]
    others = [
        ("denoise", {"prior": "undecimated"}),
        *(("denoise", prior | {"noise": "impulse"}) for prior in priors),
        *(
            ("decompose", {"model": model})
            for model in ("rof", "tv-l1", "osher-sole-vese", "div-l1")
        ),
    ]
    rows = [
        _worst(_seams(512, usual + others), "512²"),
        _worst(_seams(512, [*usual[:4], sampled[-1]], collar=True), "512², collar"),
        *_seams(2752, sampled),
        *_volume_seams(),
    ]
    header = ["Tool", "Model", "Image", "Largest, % of range", "Pixels over 1%"]
    return table([*header, "RMS, %"], rows)


def run() -> str:
    return f"""## Large scenes

`napari-proximal denoise` on a 16-bit GeoTIFF in strips (a mirrored photograph with Gaussian noise),
all else at its default, in a fresh process with warm kernels. The time includes estimating, reading
and writing. The smaller scene has a tenth of the pixels, and is small enough to be solved whole.
The runs with `tv` are the median of three. The last column is `rasterio`'s view of the output:
the input's CRS, transform, size and nodata.

{_scenes()}

{DETAILS}

With `tv`, solving is the lesser part of the time, and only the large scene pays for margins, a
store on disk and overviews.

The difference between photographs in tiles and the same solved whole, all else at its default,
more than 16 pixels from the border. A collar is a slanted third of the image with no data. At 2752²
the tiled run estimates from patches, as on a scene, so its noise level or weight is not quite the
whole run's. Giving the whole run the same settings leaves only what the tiles themselves do.
The volume is a mirrored strip of a widefield stack.

{_seam_table()}
"""
