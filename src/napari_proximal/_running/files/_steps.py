"""The steps of a chain on opened rasters: whether they fit, and running one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Callback,
    CancelledError,
    Remarks,
    Shape,
    Tool,
    listening,
    pass_on,
    size_text,
    warn,
    with_remarks,
)
from napari_proximal._running._memory import check_whole
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._plan import Plan
from napari_proximal._running._psfs import for_own_optics, voxel_of
from napari_proximal._running.files._inputs import FileOptions, in_memory, load_arguments
from napari_proximal._running.files._outputs import like, with_codes_of
from napari_proximal.io import (
    Chain,
    PixelSize,
    Profile,
    Raster,
    Recipe,
    array_raster,
    bands_last,
    depth_axis,
    kind_of,
    on_grid_of,
    planes_as_bands,
    provenance_of,
    read_samples,
    substack,
    with_provenance,
    without_codes,
)
from napari_proximal.restoration import psf as psfs


@dataclass(frozen=True)
class ChainStep:
    """A recipe, with the options of its job. Large results are kept in `scratch`."""

    recipe: Recipe
    options: FileOptions
    scratch: Path

    @property
    def tool(self) -> Tool:
        return find_tool(self.recipe.tool)

    @property
    def reads_table(self) -> bool:
        is_scattered = self.tool.inputs[0].option.role == "values"
        return is_scattered and self.recipe.settings.get("positions") is None

    def arguments(self, image: Raster | None) -> dict[str, Any]:
        values = {name: v for name, v in self.recipe.settings.items() if name != "channel_axis"}
        if self.options.own_optics and image is not None:
            values = for_own_optics(values, image.profile)
        return load_arguments(self.tool, values, image)

    def mode(self, image: Raster, arguments: dict[str, Any]) -> str:
        """How a stack is taken. Unlike --stack, a recipe's mode is ignored if it cannot apply."""
        own = self.recipe.stack
        is_moot = own == "planes" or (own == "bands" and (image.bands > 1 or not image.stack))
        tool, asked = self.tool, self.options.stack or (None if is_moot else own)
        if not image.stack:
            if asked not in (None, "planes"):
                warn(f"{image.name} is not a stack of planes, so --stack {asked} changes nothing.")
            return "planes"
        deep = len(arguments.get("spacing") or ()) == 3 or psfs.psf_axes(arguments.get("psf")) == 3
        mode = asked or ("volume" if deep else "planes")
        if refusal := tool.refuses_stack(mode):
            raise ValueError(f"{tool.name} {refusal} Leave out --stack.")
        if mode == "bands" and image.bands > 1:
            raise ValueError(f"{image.name} has {image.bands} bands already. Leave out --stack.")
        return mode

    def checked(self, image: Raster) -> Raster:
        """The result for `image`, its pixels aside; unless the step cannot run on it."""
        arguments = self.arguments(image)
        shape = _part_shape(image, self.mode(image, arguments))
        for name, value in arguments.items():
            if self.tool.parameters[name].option.role in ("mask", "map") and value is not None:
                size = value.size if isinstance(value, Raster) else np.shape(value)
                if image.size not in (size[-2:], size[-3:-1]):
                    sizes = size_text(size), size_text(image.size)
                    raise ValueError("Its {} is {}, and the image by then {}.".format(name, *sizes))
        defaults = {name: parameter.default for name, parameter in self.tool.parameters.items()}
        rows, columns = self.tool.check(defaults | arguments, shape)[-2:]
        return replace(image, size=(rows, columns))

    def run(self, images: list[Raster], file: str | None, on_step: Callback) -> Outcome:
        """The outcome, with rasters for images. `file` is the input, if no step has come before."""
        images = list(map(self._with_typed_voxel, images))
        tool, whole = self.tool, images[0] if images else None
        images = list(map(without_codes, images))
        source = images[0] if images else None
        arguments, role = self.arguments(source), tool.inputs[0].option.role
        if source is None:
            samples, positions = read_samples(str(file))
            if isinstance(self.options.nodata, float):
                samples = np.where(samples == self.options.nodata, np.nan, samples)
            outcome = _call(tool, samples, arguments | {"positions": positions}, on_step)
        elif role == "images":
            outcome = _on_views(tool, images, arguments, on_step)
        elif role == "source" and file and self._is_whole_jpeg(Path(file)):
            outcome = _call(tool, file, arguments, on_step)
        else:
            outcome = self._on_raster(source, arguments, on_step)
        _report(outcome)
        # Resampling extends the grid, where other tools change the size of a pixel.
        made = {
            name: like(source, image, role == "values") for name, image in outcome.images.items()
        }
        if whole is not None and source is not whole and role != "values":
            kept = (output.name for output in tool.images if output.kind == "image")
            made |= {name: with_codes_of(whole, made[name]) for name in kept}
        data = {name: v for name, v in arguments.items() if tool.parameters[name].option.role}
        settings = outcome.settings | {name: v for name, v in data.items() if v is not None}
        stack = self.mode(source, arguments) if source is not None and source.stack else "planes"
        earlier = () if source is None or tool.takes_several else provenance_of(source.profile)
        for number, (name, image) in enumerate(made.items()):
            step = tool.record(arguments, settings, stack=stack, output=name if number else None)
            made[name] = replace(image, profile=with_provenance(image.profile, (*earlier, step)))
        return replace(outcome, images=made, settings=settings)

    def _with_typed_voxel(self, image: Raster) -> Raster:
        """The voxel that was typed among a microscope's optics is the image's, and the result's."""
        psf = self.recipe.settings.get("psf")
        steps = psfs.parse_optics(str(psf)).get("spacing", ()) if psfs.is_optics(psf) else ()
        is_stated = self.options.own_optics and voxel_of(image.profile)
        if not 1 <= len(steps) <= 3 or min(steps) <= 0 or is_stated or image.georeference:
            return image
        steps = steps * 2 if len(steps) == 1 else steps[-2 - bool(image.stack) :]
        return PixelSize(steps, "µm").given_to(image)

    def _on_raster(self, raster: Raster, arguments: dict[str, Any], on_step: Callback) -> Outcome:
        """Run the tool on all of `raster`."""
        tool, mode = self.tool, self.mode(raster, arguments)
        along, (channels, *size) = _along(raster, mode), _part_shape(raster, mode)
        if mode == "volume" and "spacing" in tool.parameters and arguments.get("spacing") is None:
            sizes = raster.profile.spacing
            if "Z" in sizes and raster.axes[along] == "Z":
                arguments = arguments | {"spacing": tuple(sizes.get(axis, 1.0) for axis in "ZYX")}
        outer = raster.stack[:along] + raster.stack[along + 1 :]
        axis = -1 if raster.bands > 1 or mode == "bands" else None

        def arguments_at(place: Shape, lazy: bool) -> dict[str, Any]:
            given = {
                name: _part_of(value, place, along, mode)
                if isinstance(value, Raster) and value.stack == raster.stack
                else value
                for name, value in ({tool.inputs[0].name: raster} | arguments).items()
            }
            return (given if lazy else in_memory(given)) | {"channel_axis": axis}

        tiling = self.options.tiling if tool.tiling else {}
        plan = Plan(
            tool, raster.name, outer, tuple(size), channels, arguments_at, tiling, self.scratch
        )
        outcome = plan.run(on_step)
        if along < len(outer):
            images = {
                k: np.moveaxis(image, len(outer), along) for k, image in outcome.images.items()
            }
            outcome = replace(outcome, images=images)
        axes = "Q" * len(outer) + {"planes": "YXC", "bands": "YXZ"}.get(mode, "ZYXC")
        return _with_rasters(outcome, axes)

    def _is_whole_jpeg(self, path: Path) -> bool:
        """Whether the file's own coefficients can be used, rather than its decoded pixels."""
        is_whole = self.options.bands is None and not isinstance(self.options.nodata, float)
        is_wanted = self.recipe.settings.get("damage", "auto") in ("auto", "jpeg")
        return is_whole and is_wanted and path.is_file() and kind_of(path) == "jpeg"


@contextmanager
def naming(chain: Chain, number: int) -> Iterator[None]:
    """Say which of several steps an error or a warning came from."""
    start = f"{chain.name_of(number)}: " if len(chain.steps) > 1 else ""
    try:
        with listening() as heard:
            yield
    except ValueError as error:
        if not start:
            raise
        raise ValueError(f"{start}{error}") from error
    remarks = with_remarks(Remarks(), *heard)
    pass_on(replace(remarks, warnings=tuple(start + text for text in remarks.warnings)))


def _report(outcome: Outcome) -> None:
    """Refuse a run that diverged or was cancelled; otherwise pass on its remarks."""
    if outcome.status == "cancelled":
        raise CancelledError
    if outcome.status == "diverged":
        raise ValueError("The solver diverged, so nothing was written. Try --solver auto.")
    if outcome.status == "limit" and outcome.settings.get("tol") != 0:
        limit = outcome.settings.get("max_iter")
        warn(f"Not converged after {limit} iterations. Raise --max-iter or --tol.")
    pass_on(outcome)


def _call(tool: Tool, subject: Any, arguments: dict[str, Any], on_step: Callback) -> Outcome:
    """Run a tool on what is not a single raster. Such a tool checks the memory itself."""
    given = {tool.inputs[0].name: subject} | in_memory(arguments)
    return _with_rasters(Plan(tool, "The image", (), (), 1, lambda *_: given).run(on_step))


def _on_views(
    tool: Tool, views: list[Raster], arguments: dict[str, Any], on_step: Callback
) -> Outcome:
    first = views[0]
    for view in views:
        if view.stack:
            raise ValueError(f"{view.name} is a stack. Give one file for each view.")
        if view.bands != first.bands:
            raise ValueError(
                f"{first.name} and {view.name} differ in their number of bands "
                f"({first.bands} and {view.bands}). Choose some with --bands."
            )
    check_whole(first.name, first.size, first.bands * len(views))
    images = [bands_last(on_grid_of(first, view)) for view in views]
    return _call(
        tool, images, arguments | {"channel_axis": -1 if first.bands > 1 else None}, on_step
    )


def _along(raster: Raster, mode: str) -> int:
    """The axis of the stack that each call takes whole; past the last, if there is none."""
    if mode in ("volume", "frames"):
        return depth_axis(raster.axes[:-3], along_time=mode == "frames")
    return len(raster.stack) - (mode == "bands")


def _part_shape(raster: Raster, mode: str) -> Shape:
    """That of the image in each call, channels first."""
    whole = raster.stack[_along(raster, mode) :][:1]
    return (*whole, *raster.size) if mode == "bands" else (raster.bands, *whole, *raster.size)


def _with_rasters(outcome: Outcome, axes: str = "YXC") -> Outcome:
    """`axes` are the letters of the outcome's images, of which a last "C" may be absent."""
    images = {
        name: array_raster(array, axes[: array.ndim], name, Profile())
        for name, array in outcome.images.items()
    }
    return replace(outcome, images=images, result=None)


def _part_of(raster: Raster, place: Shape, along: int, mode: str) -> Raster:
    """The plane or the volume at `place`; or the planes there, as bands."""
    if not raster.stack:
        return raster
    part = substack(raster, [] if mode == "planes" else [along], place)
    return planes_as_bands(part) if mode == "bands" else part
