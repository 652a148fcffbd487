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
from napari_proximal._running.files._inputs import FileOptions, in_memory, load_arguments
from napari_proximal._running.files._outputs import like
from napari_proximal._running.files._stacks import apply_tool, part_shape, stack_mode, with_rasters
from napari_proximal.io import Chain, Raster, Recipe, bands_last, kind_of, on_grid_of, read_samples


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
            from napari_proximal._running._psfs import for_own_optics

            values = for_own_optics(values, image.profile)
        return load_arguments(self.tool, values, image)

    def mode(self, image: Raster, arguments: dict[str, Any]) -> str:
        """How a stack is taken. Unlike --stack, a recipe's mode is ignored if it cannot apply."""
        own = self.recipe.stack
        is_moot = own == "planes" or (own == "bands" and (image.bands > 1 or not image.stack))
        return stack_mode(
            self.tool, image, arguments, self.options.stack or (None if is_moot else own)
        )

    def checked(self, image: Raster) -> Raster:
        """The result for `image`, its pixels aside; unless the step cannot run on it."""
        arguments = self.arguments(image)
        shape = part_shape(image, self.mode(image, arguments))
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
        tool, source = self.tool, images[0] if images else None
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
            mode = self.mode(source, arguments)
            outcome = apply_tool(tool, source, arguments, mode, self.options, self.scratch, on_step)
        _report(outcome)
        # Resampling extends the grid, where other tools change the size of a pixel.
        made = {
            name: like(source, image, role == "values") for name, image in outcome.images.items()
        }
        data = {name: v for name, v in arguments.items() if tool.parameters[name].option.role}
        settings = outcome.settings | {name: v for name, v in data.items() if v is not None}
        return replace(outcome, images=made, settings=settings)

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
    said = with_remarks(Remarks(), *heard)
    pass_on(replace(said, warnings=tuple(start + text for text in said.warnings)))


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
    return with_rasters(Plan(tool, "The image", (), (), 1, lambda *_: given).run(on_step))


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
