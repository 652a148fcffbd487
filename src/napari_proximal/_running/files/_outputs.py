"""Writing a tool's outcome."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._core import Array, Callback, Remarks, Shape, StepRecord, Tool, warn
from napari_proximal._running._outcome import Outcome
from napari_proximal._running.files._inputs import FileOptions
from napari_proximal.io import (
    TEXT_SEPARATORS,
    Profile,
    Raster,
    atomic_folder,
    atomic_path,
    check_output,
    code_bands,
    side_by_side,
    with_nan,
    with_provenance,
    write_psf,
    write_raster,
)

_HEADLINE = ("prior", "model", "method", "sigma", "gain", "weight", "texture_rms", "threshold")


@dataclass(frozen=True, eq=False)
class Written(Remarks):
    """The files of a job, and the main values that it used."""

    files: list[Path]
    facts: str
    provenance: tuple[StepRecord, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        names = ", ".join([str(self.files[0]), *(path.name for path in self.files[1:])])
        return f"Wrote {names} ({self.facts})" if self.facts else f"Wrote {names}"


def headline(settings: dict[str, Any]) -> str:
    """The main values that a run used."""
    return ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name in _HEADLINE
        if (value := settings.get(name)) is not None
    )


def check_outputs(
    tool: Tool, output: Path, suffix: str, source: Raster | None, options: FileOptions
) -> dict[str, Path]:
    """Where each image of a tool goes, unless it or a side output cannot be written."""
    names = [image.name for image in tool.images]
    paths = {name: output / f"{name}{suffix}" if len(names) > 1 else output for name in names}
    stack, bands = (source.stack, source.bands) if source else ((), 1)
    for path in paths.values():
        check_output(
            path, stack=stack, bands=bands, dtype=options.dtype, overwrite=options.overwrite
        )
    for side in tool.outputs:
        extra = options.save.get(side.name)
        if extra and not (side.kind == "psf" and extra.suffix.lower() in TEXT_SEPARATORS):
            check_output(extra, stack=(), bands=1, dtype=None, overwrite=options.overwrite)
    return paths


def write_outcome(
    tool: Tool,
    outcome: Outcome,
    paths: dict[str, Path],
    source: Raster | None,
    options: FileOptions,
    on_step: Callback,
) -> list[Path]:
    """Write the images, and the side outputs that were asked for."""

    def write(draft: Path, raster: Raster, dtype: str | None) -> None:
        keep_gps = not options.drop_gps
        for lost in write_raster(draft, raster, dtype=dtype, keep_gps=keep_gps, on_step=on_step):
            warn(f"{draft.name}: {lost}")

    first, main = next(iter(paths.values())), outcome.main
    extras = {output.kind: outcome.extras.get(output.name) for output in tool.outputs}
    rasters = {paths[o.name].name: _as(o.kind, outcome.images[o.name]) for o in tool.images}
    parts = (extras.get("parts") or {}).items()
    beside = {f"{first.stem}-{name.replace(' ', '-')}.tif": part for name, part in parts}
    names = [*rasters, *beside]
    with atomic_folder(first.parent, names, overwrite=options.overwrite) as stage:
        for name, raster in rasters.items():
            if (jpeg := extras.get("jpeg")) and first.suffix.lower() in (".jpg", ".jpeg"):
                (stage / name).write_bytes(jpeg)
            else:
                write(stage / name, raster, options.dtype)
        for name, part in beside.items():
            axis = None if part.ndim == 2 else -1 if part.shape[:2] == main.size else 0
            place = main.georeference if part.size >= np.prod(main.size) else None
            write_raster(stage / name, part, Profile(place), channel_axis=axis)
    written = [first.parent / name for name in names]
    for output in tool.outputs:
        if (path := options.save.get(output.name)) is None:
            continue
        if output.kind != "removed" and output.name not in outcome.extras:
            warn(f"{path} was not written: each plane has a {output.name} of its own.")
            continue
        # A raster is read back once written, and `path` itself appears only when the job ends.
        with atomic_path(path, overwrite=options.overwrite) as draft:
            if output.kind == "removed" and source is not None:
                plain = with_provenance(main.profile, ())  # The steps would give `main`.
                removed = replace(main, pixels=partial(_removed, source, main), profile=plain)
                write(draft, _as(output.kind, removed), None)
            else:
                write_psf(draft, outcome.extras[output.name], main.profile)
        written.append(path)
    return written


def _as(kind: str, image: Raster) -> Raster:
    """A difference of two images has their scale, but not their offset or their contrast."""
    offsets = (0.0,) * len(image.profile.offsets)
    centred = replace(image.profile, offsets=offsets, ranges=(), shades=None)
    return image if kind == "image" else replace(image, profile=centred)


def like(source: Raster | None, image: Raster, extends: bool = False) -> Raster:
    """A result with the metadata and the alpha of its source, over the same ground.

    If it has another size its pixels have too, unless it `extends` the source's grid.
    """
    if source is None:
        return image
    profile, alpha = source.profile, source.alpha
    if image.size != source.size and extends:
        alpha = None
    elif image.size != source.size:
        profile = profile.zoomed(*np.divide(image.size, source.size).tolist())
        if alpha is not None:
            alpha = replace(alpha, size=image.size, pixels=partial(_stretched, alpha, image.size))
    return replace(image, profile=profile, alpha=alpha)


def with_codes_of(source: Raster, result: Raster) -> Raster:
    """The result for a source's measured bands, with its bands of codes back in their places."""
    made, bands = iter(range(result.bands)), []
    for band in range(source.bands):
        if band in code_bands(source):
            codes = source.select([band])
            pixels = partial(_stretched, codes, result.size)
            bands.append(replace(codes, size=result.size, pixels=pixels))
        else:
            bands.append(result.select([next(made)]))
    profile = like(source, result).profile
    return replace(side_by_side(bands), profile=profile, alpha=result.alpha)


def _removed(source: Raster, result: Raster, plane: Shape, bands: Any, *window: Any) -> Array:
    before, after = (
        with_nan(one.pixels(plane, [one.indexes[band] for band in bands], *window))
        for one in (source, result)
    )
    return before - after


def _stretched(
    raster: Raster, size: Shape, plane: Shape, bands: Any, rows: slice, columns: slice, step: int
) -> Array:
    down, across = (
        ((np.arange(span.start, span.stop, step) + 0.5) * old / new).astype(int)
        for span, old, new in zip((rows, columns), raster.size, size, strict=True)
    )
    window = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
    return raster.read(plane, *window)[:, down[:, None] - down[0], across - across[0]]
