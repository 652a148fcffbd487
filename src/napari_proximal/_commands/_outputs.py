"""Writing a tool's outcome, and saying how the run went."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._commands._inputs import FileOptions
from napari_proximal._commands._planes import Outcome, Report
from napari_proximal._core import Array, Callback, Shape
from napari_proximal.io import Profile, Raster, atomic_folder, write_raster

_HEADLINE = ("prior", "model", "method", "sigma", "gain", "weight", "texture_rms", "threshold")


def image_paths(tool: str, output: Path, suffix: str) -> dict[str, Path]:
    """Where each image of a tool goes."""
    if tool == "decompose":
        return {name: output / f"{name}{suffix}" for name in ("geometry", "texture")}
    return {"image": output}


def write_outcome(
    outcome: Outcome,
    paths: dict[str, Path],
    source: Raster | None,
    options: FileOptions,
    on_step: Callback,
) -> tuple[list[Path], list[str]]:
    """Write all the files or none. Return their paths, and notes on what they lost."""
    first, report = next(iter(paths.values())), outcome.reports[0]
    rasters = {paths[name].name: _like(source, image) for name, image in outcome.images.items()}
    parts = report.parts if len(outcome.reports) == 1 else {}
    beside = {f"{first.stem}-{name.replace(' ', '-')}.tif": part for name, part in parts.items()}
    names, notes = [*rasters, *beside], []
    with atomic_folder(first.parent, names, overwrite=options.overwrite) as stage:
        for name, raster in rasters.items():
            if report.jpeg and first.suffix.lower() in (".jpg", ".jpeg"):
                (stage / name).write_bytes(report.jpeg)
            else:
                lost = write_raster(stage / name, raster, dtype=options.dtype, on_step=on_step)
                notes += [f"{name}: {note}" for note in lost]
        for name, part in beside.items():
            image = rasters[first.name]
            axis = None if part.ndim == 2 else -1 if part.shape[:2] == image.size else 0
            place = image.georeference if part.size >= np.prod(image.size) else None
            write_raster(stage / name, part, Profile(place), channel_axis=axis)
    return [first.parent / name for name in names], notes


def _like(source: Raster | None, image: Raster) -> Raster:
    """A result with the metadata and the alpha of its source, over the same ground."""
    if source is None:
        return image
    profile, alpha = source.profile, source.alpha
    if image.size != source.size:
        profile = profile.zoomed(*np.divide(image.size, source.size).tolist())
        alpha = alpha and replace(alpha, size=image.size, pixels=_Stretched(alpha, image.size))
    return replace(image, profile=profile, alpha=alpha)


@dataclass(frozen=True)
class _Stretched:
    raster: Raster
    size: Shape

    def __call__(self, plane: Shape, bands: Any, rows: slice, columns: slice, step: int) -> Array:
        down, across = (
            ((np.arange(span.start, span.stop, step) + 0.5) * old / new).astype(int)
            for span, old, new in zip((rows, columns), self.raster.size, self.size, strict=True)
        )
        window = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
        return self.raster.read(plane, *window)[:, down[:, None] - down[0], across - across[0]]


def shared_settings(reports: list[Report], given: dict[str, Any]) -> dict[str, Any]:
    """The settings that repeat a run. An estimate that differs between planes is left open."""
    return given | {
        name: value
        for name, value in reports[0].settings.items()
        if name not in given or given[name] is None or isinstance(value, str | int | float)
        if all(_same(report.settings[name], value) for report in reports[1:])
    }


def _same(first: Any, second: Any) -> bool:
    return first is second or bool(np.array_equal(first, second))


def headline(settings: dict[str, Any]) -> str:
    """The main values that a run used."""
    known = {name: settings[name] for name in _HEADLINE if settings.get(name) is not None}
    return ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in known.items()
    )


def check_convergence(reports: list[Report]) -> list[str]:
    """Refuse a run that diverged, and return a note if one stopped short."""
    ended = [report for report in reports if report.history is not None]
    if any(report.history.status == "diverged" for report in ended):
        raise ValueError("The solver diverged, so nothing was written. Try --solver auto.")
    if short := [r for r in ended if r.history.status == "limit" and r.settings.get("tol") != 0]:
        limit = short[0].settings.get("max_iter")
        return [f"Not converged after {limit} iterations. Raise --max-iter or --tol."]
    return []
