"""Reading the files that a command names into the arguments of its tool."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_proximal._core import Array, Tool, note, warn
from napari_proximal._running._psfs import on_voxels, stated_psf, voxel_of, with_optics
from napari_proximal.io import (
    PixelSize,
    Profile,
    Raster,
    as_raster,
    bands_last,
    expand,
    kind_of,
    on_grid_of,
    open_psf,
    open_raster,
    read_positions,
    read_tie_points,
)
from napari_proximal.restoration import is_psf_model


@dataclass(frozen=True)
class FileOptions:
    """The flags that concern files rather than the tool."""

    overwrite: bool = False
    bands: tuple[int, ...] | None = None
    nodata: float | Literal["auto", "none"] | None = None
    pixel_size: str | None = None
    dtype: str | None = None
    stack: str | None = None
    tile: int | None = None
    scheduler: str | None = None
    review: Path | None = None
    save_recipe: Path | None = None
    truth: Path | None = None
    truth_codes: str | None = None
    roles: str | None = None
    roles_after: str | None = None
    footprints: Path | None = None
    quality: Path | None = None
    quality_before: Path | None = None
    quality_after: Path | None = None
    quality_flags: str | None = None
    view: tuple[int, ...] | None = None
    index: str | None = None
    accepted_only: bool = False
    drop_gps: bool = False
    # A recipe was made on another image, so what each file states of its optics comes first.
    own_optics: bool = False
    # The file for each side output that is wanted, by the name of the output.
    save: dict[str, Path] = field(default_factory=dict)

    @property
    def tiling(self) -> dict[str, Any]:
        """The flags, of those that ask for tiles, that were given."""
        flags = {"tile": self.tile, "scheduler": self.scheduler}
        return {name: value for name, value in flags.items() if value is not None}


def _open(name: str | Path, **how: Any) -> Raster:
    raster = open_raster(name, **how)
    for text in raster.notes:
        warn(text)
    return raster


def open_input(name: str, options: FileOptions, channel_axis: int | None) -> Raster:
    """Open an image named first on the line, and warn of what may be misread in it."""
    nodata = "auto" if options.nodata is None else options.nodata
    raster = _open(name, bands=options.bands, channel_axis=channel_axis, nodata=nodata)
    raster = with_pixel_size(raster, options)
    alpha = raster.alpha
    if alpha is not None and options.bands is None and kind_of(expand(name)[0]) == "tiff":
        middle = (slice(max(side // 2 - 128, 0), side // 2 + 128) for side in alpha.size)
        values = alpha.read((0,) * len(alpha.stack), *middle)
        if np.mean((values > 0) & (values < values.max())) > 0.5:
            band = raster.bands + 1
            warn(
                f"{raster.name} calls its band {band} alpha, so it is left as it is. If it holds "
                f"data, such as infrared, add --bands 1-{band}."
            )
    return raster


def with_pixel_size(raster: Raster, options: FileOptions) -> Raster:
    if options.pixel_size is None:
        return raster
    size = PixelSize.read(options.pixel_size)
    try:
        return size.given_to(raster)
    except ValueError:  # A batch may mix maps with other images.
        warn(
            "The image is on a map, which gives the size of its pixels. --pixel-size was not used."
        )
        return raster


def load_arguments(tool: Tool, values: dict[str, Any], image: Raster | None) -> dict[str, Any]:
    """Replace file names with what the files hold. Masks and maps stay lazy, on `image`'s grid."""
    loaded = dict(values)
    estimates_psf = any(output.kind == "psf" for output in tool.outputs)
    # A microscope's PSF is better drawn from its optics than estimated, unless --psf is none.
    wants_psf = estimates_psf and "psf" not in values
    if wants_psf and image and image.profile.optics and (stated := stated_psf(image.profile)):
        note(f"The PSF is that of the file's optics: {stated}.")
        values = values | {"psf": stated}
    for name, value in values.items():
        role = tool.parameters[name].option.role
        if role in ("psf", "psfs"):
            loaded[name] = _load_psf(value, image)
        elif role in ("mask", "map") and image and _covers_stack(value, image):
            loaded[name] = as_raster(value, name=name)
        elif not isinstance(value, str):
            continue
        elif role in ("mask", "map"):
            loaded[name] = _load_map(value, role, image)
        elif name == "tie_points" and kind_of(Path(value)) is None:
            loaded[name] = read_tie_points(Path(value))
        elif role == "positions":
            loaded[name] = _load_positions(Path(value))
        elif role == "image":
            loaded[name] = bands_last(_open(value, nodata="auto"))
    return loaded


def _covers_stack(value: Any, image: Raster) -> bool:
    return bool(image.stack) and getattr(value, "shape", ()) == image.stack + image.size


def _load_psf(value: Any, image: Raster | None) -> Any:
    """A model, a file or a list of them, suited to the optics and the pixels of `image`."""
    if isinstance(value, list | tuple) and any(isinstance(one, str | list) for one in value):
        return [_load_psf(one, image) for one in value]
    if not isinstance(value, str):
        return value
    if value.lower() == "none":
        return None
    profile = image.profile if image else Profile()
    looks_like_model = is_psf_model(value) or (value.find(":") > 1 and "/" not in value)
    if looks_like_model and not Path(value).is_file():
        return with_optics(value, profile)
    psf, own = open_psf(value)
    return on_voxels(psf, voxel_of(own), voxel_of(profile))


def _load_positions(path: Path) -> Array:
    if kind_of(path) is None:
        return read_positions(path)
    return np.squeeze(_open(path)[...])


def _load_map(name: str, role: str, image: Raster | None) -> Raster:
    raster = _open(name, codes=role == "mask")
    if image is not None and raster.georeference is None and raster.size == image.size:
        raster = replace(raster, profile=replace(raster.profile, georeference=image.georeference))
    elif image is not None:
        raster = on_grid_of(image, raster)
    if role == "map":
        return raster
    return replace(
        raster,
        indexes=(0,),
        stored=np.dtype(bool),
        pixels=partial(_painted, raster),
        profile=raster.profile.for_bands(1),
        can_miss=False,
        alpha=None,
    )


def _painted(picture: Raster, plane: Any, bands: Any, *window: Any) -> Array:
    """Where a picture is neither black, transparent nor nodata."""
    layers = filter(None, (picture, picture.alpha))
    blocks = (one.pixels(plane, one.indexes, *window) for one in layers)
    painted = [np.nan_to_num(np.ma.filled(block, 0)).any(axis=0) for block in blocks]
    return np.all(painted, axis=0)[None]


def in_memory(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments with masks and maps read."""
    return {
        name: bands_last(value) if isinstance(value, Raster) else value
        for name, value in arguments.items()
    }
