"""One tool with its arguments, as a task that can be run on any tile of a scene."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Array,
    Callback,
    CancelledError,
    History,
    Tool,
    UnknownOptionError,
    size_text,
    unknown_choice,
)
from napari_proximal._running._graph import stop_requested
from napari_proximal._running._reach import NotTileableError
from napari_proximal._running._sample import MANY, MANY_AND_WIDE, WIDE, mosaic, sample_windows
from napari_proximal._running._source import Source
from napari_proximal._running._tiles import Tile
from napari_proximal.io import EVERYTHING, Raster


@dataclass(frozen=True)
class SceneJob:
    """Calling it with a tile gives that tile's outputs, channels first, and its history.

    `maps` are the arguments with a value for each pixel; `arguments` are all the others.
    `extent` is the range of the scene's values, known once the job is `estimated`. So is `pace`,
    the run on a sample whose number of iterations every tile follows, if they must keep in step.
    """

    name: str
    image: Source
    maps: dict[str, Source]
    arguments: dict[str, Any]
    channel_axis: int | None
    extent: float = 0.0
    pace: History | None = None

    @classmethod
    def of(cls, tool: Tool, inputs: tuple[Any, ...], options: dict[str, Any]) -> "SceneJob":
        """Check a call as the tool would, without reading a pixel."""
        for name in options:
            if name not in tool.parameters:
                raise UnknownOptionError(unknown_choice("option", name, list(tool.parameters)))
        bound = inspect.signature(tool.function).bind(*inputs, **options)
        bound.apply_defaults()
        arguments = {
            name: parameter.check(bound.arguments[name])
            for name, parameter in tool.parameters.items()
            if not parameter.option.transient
        }
        data, axis = arguments.pop(tool.inputs[0].name), arguments.pop("channel_axis")
        image = Source(data, axis)
        if isinstance(data, Raster) and axis is None and data.bands > 1:
            axis = 0
        maps = {}
        for name, value in list(arguments.items()):
            if tool.parameters[name].option.role in ("mask", "map") and value is not None:
                flat = len(getattr(value, "shape", ())) == 2
                maps[name] = Source(arguments.pop(name), None if flat else axis, name)
                if maps[name].size != image.size:
                    sizes = size_text(maps[name].size), size_text(image.size)
                    raise ValueError("{} ({}) must match the image ({}).".format(name, *sizes))
        return cls(tool.name, image, maps, arguments, axis)

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("geometry", "texture") if self.name == "decompose" else ("image",)

    def read(self, rows: slice, columns: slice) -> Array:
        """A window of the image, NaN where it is missing or is to be inpainted."""
        values = self.image.read(rows, columns)
        if "missing" in self.maps:
            holes = np.nan_to_num(self.maps["missing"].read(rows, columns)) != 0
            values = np.where(holes, values.dtype.type(np.nan), values)
        return values

    def _weights(self, read: Any) -> dict[str, Array]:
        """The weight map, if there is one, as `read(source)` gives it."""
        if "weight_map" not in self.maps:
            return {}
        weights = np.nan_to_num(read(self.maps["weight_map"]), nan=0, posinf=np.inf)
        return {"weight_map": weights[0] if len(weights) == 1 else weights}

    def estimated(self, on_step: Callback | None) -> "SceneJob":
        """The same job with every estimate made, so that all tiles share them."""
        searches = self.name == "decompose" and self.arguments["weight"] is None
        layout = MANY_AND_WIDE if searches else MANY
        windows = sample_windows(self.read, self.image.raster.shape, layout, on_step)
        sample = mosaic(self.read, windows, np.nan)
        arguments = self.arguments | self._weights(lambda map: mosaic(map.read, windows, 0))
        if np.isnan(sample).all():
            raise ValueError("Every pixel of the image is missing (NaN, masked or nodata).")
        extent = float(np.nanmax(sample)) - float(np.nanmin(sample))
        if self.name in ("denoise", "deblur"):
            settings = find_tool(self.name).estimated(sample, **arguments, channel_axis=0)
        else:  # These tools tell what they estimate only by running.
            brief = {} if searches else {"max_iter": 1}
            run = find_tool(self.name).function
            trial = run(sample, **arguments | brief, channel_axis=0, on_step=on_step)
            if trial.history.status == "cancelled":
                raise CancelledError
            settings = {name: value for name, value in trial.settings.items() if name not in brief}
        found = {name: settings.get(name, value) for name, value in self.arguments.items()}
        if self.name == "decompose" and found["weight"] is None:
            raise NotTileableError(
                "At this texture amount a whole pattern is on the point of passing into the "
                "texture, and tiles would not agree on it. Change the amount, or give a weight."
            )
        job = replace(self, arguments=found, extent=extent)
        return replace(job, pace=job._pace(on_step))

    def _pace(self, on_step: Callback | None) -> History | None:
        """Unless TV's objective is strongly convex, single pixels still move when it is reached.

        Tiles that each stopped at their own iteration would then disagree along their seams.
        """
        settings = self.arguments
        if self.name == "inpaint" or settings.get("prior", "tv") != "tv" or settings["tol"] == 0:
            return None
        windows = sample_windows(self.read, self.image.raster.shape, WIDE, on_step)
        sample = mosaic(self.read, windows)
        is_rof = self.name != "deblur" and settings.get("model", "rof") == "rof"
        if is_rof and settings.get("noise", "gaussian") == "gaussian" and np.isfinite(sample).all():
            return None
        weights = self._weights(lambda map: mosaic(map.read, windows))
        run = find_tool(self.name).function
        history = run(sample, **settings | weights, channel_axis=0, on_step=on_step).history
        if history.status == "cancelled":
            raise CancelledError
        return history or None

    def __call__(self, tile: Tile) -> tuple[dict[str, Array], History]:
        values = self.read(*tile.padded)
        core = values[(..., *tile.inner)]
        holes = np.isnan(core)
        if self.name != "inpaint" and holes.all():
            return self.blank(tile), History()
        if self.name == "inpaint" and self.arguments["sigma"] == 0 and not holes.any():
            return {"image": core.copy()}, History()
        weights = self._weights(lambda map: map.read(*tile.padded))
        run = find_tool(self.name).function
        paced = {"tol": 0, "max_iter": self.pace.iteration[-1]} if self.pace else {}
        result = run(
            values, **self.arguments | weights | paced, channel_axis=0, on_step=stop_requested
        )
        if self.pace and result.history.status == "limit":
            result.history.status = self.pace.status
        blocks = {name: getattr(result, name)[(..., *tile.inner)].copy() for name in self.outputs}
        return blocks, result.history

    def blank(self, tile: Tile) -> dict[str, Array]:
        """The outputs of a tile that has no data, or was never done."""
        shape = (self.image.channels, *(span.stop - span.start for span in tile.core))
        return dict.fromkeys(self.outputs, np.full(shape, np.nan, self.image.dtype))

    def run_whole(self, on_step: Callback | None) -> Any:
        """The tool's result on the whole scene, in memory."""

        def arranged(values: Array) -> Array:
            flat = self.channel_axis is None
            return values[0] if flat else np.moveaxis(values, 0, self.channel_axis or 0)

        weights = self._weights(lambda map: map.read(EVERYTHING, EVERYTHING))
        weights = {name: w if w.ndim == 2 else arranged(w) for name, w in weights.items()}
        return find_tool(self.name).function(
            arranged(self.read(EVERYTHING, EVERYTHING)),
            **self.arguments | weights,
            channel_axis=self.channel_axis,
            on_step=on_step,
        )

    def result(self, arrays: dict[str, Any], history: History, measured: dict[str, float]) -> Any:
        """What the tool itself would return, around these arrays."""
        from napari_proximal.decomposition import Decomposition
        from napari_proximal.restoration import Restoration

        known = self.arguments | measured | {"channel_axis": self.channel_axis}
        known |= {name: source.array for name, source in self.maps.items()}
        settings = {option.name: known[option.name] for option in find_tool(self.name).options}
        kind = Decomposition if self.name == "decompose" else Restoration
        return kind(**arrays, history=history, settings=settings)
