"""One tool as a task for any tile of a scene, with estimates made on a sample of patches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from napari_proximal._catalog import find_tool
from napari_proximal._core import (
    Array,
    Callback,
    CancelledError,
    History,
    Mask,
    Remarks,
    Shape,
    Tiling,
    Tool,
    checkpoint,
    listening,
    size_text,
    with_remarks,
)
from napari_proximal._running._graph import stop_requested
from napari_proximal._running._memory import values_at_once
from napari_proximal._running._outcome import Outcome
from napari_proximal._running._tiles import Tile, Window
from napari_proximal.io import EVERYTHING, Raster, as_raster, check_size

Read: TypeAlias = Callable[..., Array]

# (side of a patch, patches along each axis), for a count of iterations.
_WIDE = (256, 4)
_GAP = 8
# The planes in a patch of a volume.
_DEPTH = 32
# Along each axis, the patches among which a single one is chosen.
_CANDIDATES = 4


def scene_of(array: Any, channel_axis: int | None, name: str, volumes: bool = False) -> Raster:
    """An argument of `process_scene`, as one plane or volume with bands."""
    if not hasattr(array, "shape") or not hasattr(array, "dtype"):
        raise ValueError(f"The {name} must be an array, lazy or not, or an opened raster.")
    check_size(f"The {name}", tuple(array.shape) or (0,))
    raster = as_raster(array, None, channel_axis, name)
    if len(raster.stack) > volumes:
        raise ValueError(
            f"The {name} ({size_text(array.shape)}) has too many axes to be tiled here. "
            "Set channel_axis if an axis holds bands, or pass one plane at a time."
        )
    return raster


@dataclass(frozen=True)
class SceneJob:
    """Calling it with a tile gives that tile's outcome, channels first, and its history.

    `maps` are the arguments with a value for each pixel; `arguments` are all the others.
    Once the job is `estimated`, `extent` is the range of the scene's values, `remarks` are those of
    the estimates, and `pilot` is the run on a sample whose number of iterations every tile
    follows, if they must keep in step.
    """

    name: str
    image: Raster
    maps: dict[str, Raster]
    arguments: dict[str, Any]
    channel_axis: int | None
    extent: float = 0.0
    pilot: History | None = None
    remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def of(cls, tool: Tool, inputs: tuple[Any, ...], options: dict[str, Any]) -> "SceneJob":
        """Check a call as the tool would, without reading a pixel."""
        given = tool.bind(*inputs, **options)
        # What only Python can give, such as a denoiser, goes to every tile.
        arguments = {name: v for name, v in given.items() if name not in ("start", "on_step")}
        data, axis = arguments.pop(tool.inputs[0].name), arguments.pop("channel_axis")
        image = scene_of(data, axis, "image", tool.volumes)
        if isinstance(data, Raster) and axis is None and data.bands > 1:
            axis = 0
        maps, size = {}, image.spatial_shape
        for name, value in list(arguments.items()):
            if tool.parameters[name].option.role in ("mask", "map") and value is not None:
                flat = len(getattr(value, "shape", ())) == len(size)
                maps[name] = scene_of(
                    arguments.pop(name), None if flat else axis, name, tool.volumes
                )
                if maps[name].spatial_shape != size:
                    sizes = size_text(maps[name].spatial_shape), size_text(size)
                    raise ValueError("{} ({}) must match the image ({}).".format(name, *sizes))
        return cls(tool.name, image, maps, arguments, axis)

    @property
    def tool(self) -> Tool:
        return find_tool(self.name)

    @property
    def tiling(self) -> Tiling:
        assert self.tool.tiling is not None
        return self.tool.tiling

    @property
    def shape(self) -> Shape:
        """That of the image, channels first."""
        return (self.image.bands, *self.image.spatial_shape)

    def _maps(self, role: str) -> dict[str, Raster]:
        parameters = self.tool.parameters
        return {
            name: map for name, map in self.maps.items() if parameters[name].option.role == role
        }

    def read(self, *window: slice) -> Array:
        """A window of the image, NaN where it is missing or is to be inpainted."""
        values = self.image.floats(*window)
        for holes in self._masks(window).values():
            values = np.where(holes, values.dtype.type(np.nan), values)
        return values

    def _masks(self, window: Window) -> dict[str, Mask]:
        marks = {
            name: np.nan_to_num(m.floats(*window)) != 0 for name, m in self._maps("mask").items()
        }
        shape = (self.image.bands,)
        return {name: np.broadcast_to(m, shape + m.shape[1:]) for name, m in marks.items()}

    def holes(self, window: Window, values: Array) -> Mask:
        """The pixels that are to be filled, of the `values` in a window."""
        if self.tiling.fills is None:
            return np.zeros(values.shape, bool)
        return self.tiling.fills(np.isnan(values), next(iter(self._masks(window).values()), None))

    def _given(self, read: Callable[[Raster], Array]) -> dict[str, Any]:
        """The arguments of a call, channels first, with each map as `read(map)` gives it."""
        maps = {
            n: np.nan_to_num(read(m), nan=0, posinf=np.inf) for n, m in self._maps("map").items()
        }
        maps = {name: values[0] if len(values) == 1 else values for name, values in maps.items()}
        return self.arguments | maps | {"channel_axis": 0}

    def estimated(self, on_step: Callback | None) -> "SceneJob":
        """The same job with every estimate made, so that all tiles share them."""
        with listening() as heard:
            survey = self.tool.survey
            found = survey(self.read, self.shape, self.arguments, on_step) if survey else {}
            job = replace(self, arguments=self.arguments | dict(found))._sampled(on_step)
        return replace(job, remarks=with_remarks(Remarks(), *heard))

    def _sampled(self, on_step: Callback | None) -> "SceneJob":
        layout = self.tiling.patches(self.arguments)
        windows = sample_windows(self.read, self.shape, layout, on_step)
        sample = _mosaic(self.read, windows, np.nan)
        if np.isnan(sample).all():
            raise ValueError("Every pixel of the image is missing (NaN, masked or nodata).")
        extent = float(np.nanmax(sample)) - float(np.nanmin(sample))
        given = self._given(lambda map: _mosaic(map.floats, windows, 0))
        settings = self.tool.estimated(sample, **given, on_step=on_step)
        found = {name: settings.get(name, value) for name, value in self.arguments.items()}
        return replace(self, arguments=found, extent=extent or 1)

    def with_pilot_run(self, on_step: Callback | None) -> "SceneJob":
        """The same job with the number of iterations for all tiles, if they must keep in step."""
        if self.arguments.get("tol") == 0 or not self.tiling.in_step(self.arguments, True):
            return self
        windows = sample_windows(self.read, self.shape, _WIDE, on_step)
        sample = _mosaic(self.read, windows)
        if not self.tiling.in_step(self.arguments, not np.isfinite(sample).all()):
            return self
        given = self._given(lambda map: _mosaic(map.floats, windows))
        history = self.tool.function(sample, **given, on_step=on_step).history
        if history.status == "cancelled":
            raise CancelledError
        return replace(self, pilot=history or None)

    def __call__(self, tile: Tile) -> tuple[Outcome, History]:
        tool, values, inner = self.tool, self.read(*tile.padded), (..., *tile.inner)
        is_kept = (tool.exact and self.arguments["sigma"] == 0) or np.isnan(values[inner]).all()
        if is_kept and not self.holes(tile.padded, values)[inner].any():
            images = {output.name: values[inner].copy() for output in tool.images}
            return Outcome(images, {}, "converged"), History()
        given = self._given(lambda map: map.floats(*tile.padded)) | self._masks(tile.padded)
        given |= {"tol": 0, "max_iter": self.pilot.iteration[-1]} if self.pilot else {}
        result = tool.function(values, **given, on_step=stop_requested)
        if self.pilot and result.history.status == "limit":
            result.history.status = self.pilot.status
        outcome = Outcome.of(tool, result, {})
        images = {name: image[inner].copy() for name, image in outcome.images.items()}
        return replace(outcome, images=images, settings={}, result=None), result.history

    def run_whole(self, on_step: Callback | None) -> Any:
        """The tool's result on the whole scene, in memory."""
        axis, everything = self.channel_axis, (EVERYTHING,) * len(self.image.spatial_shape)

        def arranged(values: Array) -> Array:
            return values[0] if axis is None else np.moveaxis(values, 0, axis)

        given = self._given(lambda map: map.floats(*everything))
        given["channel_axis"] = axis
        given |= {n: arranged(given[n]) for n in self._maps("map") if self.maps[n].bands > 1}
        given |= {name: arranged(mask) for name, mask in self._masks(everything).items()}
        return self.tool.function(arranged(self.read(*everything)), **given, on_step=on_step)


def sample_windows(
    read: Read, shape: Shape, layout: tuple[int, int], on_step: Callback | None
) -> list[Window]:
    """Patches spread evenly over the ground that has data; all of a scene that is small.

    `read` gives a window of the scene, which has this `shape`, with NaN where it has no data.
    If the layout asks for one patch, it is the one with the most detail among a few.
    """
    (channels, *deep, height, width), (side, count) = shape, layout
    is_single, planes = count == 1, min(math.prod(deep), _DEPTH)
    room = values_at_once(len(shape) - 1) / 2 / side**2
    count = max(2, min(count, math.isqrt(int(min(3 * count**2, room)) // channels // planes)))
    wanted, count = (1, _CANDIDATES) if is_single else (count**2, count)
    if math.prod(shape[1:]) <= 2 * wanted * planes * side**2:
        return [tuple(slice(0, length) for length in shape[1:])]
    slabs = [_spread(length, planes, count) for length in deep]
    while True:  # Look ever closer, since a scene can be nearly all collar.
        places = enumerate(product(_spread(height, side, count), _spread(width, side, count)))
        windows = [(*(s[(k + k // count) % len(s)] for s in slabs), *place) for k, place in places]
        shares, details = [], []
        for done, window in enumerate(windows):
            checkpoint(on_step, "Sampling the scene", done / len(windows))
            patch = read(*window)
            shares.append(np.isfinite(patch).mean())
            details.append(_detail(patch) if is_single else 0.0)
        least = max(shares) / 2
        found = [window for window, share in zip(windows, shares, strict=True) if share > least]
        if is_single and found:
            return [windows[int(np.argmax(np.multiply(details, np.power(shares, 4))))]]
        if 2 * len(found) >= wanted or count * side >= max(height, width):
            return found[:: -(-len(found) // wanted)] if found else windows[:1]
        count *= 2


def _detail(patch: Array) -> float:
    """The total variation at a spacing of four pixels, which blur and noise change little."""
    coarse = patch[..., ::4, ::4]
    return float(
        sum(np.nansum(np.abs(np.diff(coarse, axis=axis)), dtype=float) for axis in (-2, -1))
    )


def _spread(length: int, side: int, count: int) -> list[slice]:
    side = min(side, length)
    count = min(count, -(-length // side))
    centres = (np.arange(count) + 0.5) * length / count
    starts = np.clip(centres - side / 2, 0, length - side).astype(int).tolist()
    return [slice(start, start + side) for start in starts]


def _mosaic(read: Read, windows: list[Window], gap: float | None = None) -> Array:
    """The patches in a grid; with strips of `gap` between them, so that they make no edges."""
    across = math.isqrt(len(windows))
    patches = [read(*window) for window in windows[: len(windows) // across * across]]
    if gap is not None and len(patches) > 1:
        patches = [
            np.pad(p, [(0, 0)] * (p.ndim - 2) + [(0, _GAP)] * 2, constant_values=gap)
            for p in patches
        ]
    return np.block([patches[k : k + across] for k in range(0, len(patches), across)])
