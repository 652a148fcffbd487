"""A part of a layer, as a raster for a tool and as the place where its result goes."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import numpy as np
from napari.utils.transforms import Affine

from napari_proximal._core import Array, Shape, real_array
from napari_proximal.gui._layers._contrast import fitted_limits, signed_limits
from napari_proximal.gui._layers._record import Channel, LayerRecord, axis_letter
from napari_proximal.io import (
    Arranged,
    Picture,
    PixelSize,
    Profile,
    Raster,
    array_raster,
    as_dask,
    cropped,
    is_length,
    side_by_side,
    split_alpha,
    substack,
    unit_named,
    with_nan,
)

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]
Window: TypeAlias = tuple[slice, slice]
Stack: TypeAlias = Literal["plane", "planes", "volume", "one volume", "frames", "bands"]
# These have a third axis: depth or, for "frames", time.
VOLUMES: tuple[Stack, ...] = ("volume", "one volume", "frames")
_BLANK = LayerRecord()


@dataclass(frozen=True, eq=False)
class Source:
    """A part of a layer, and all that is needed to lay a result exactly on it.

    It holds no reference to the layer and reads no pixel until asked, so it is cheap to make and
    safe to use in any thread. `window` has a slice for each axis of the layer; `axes` are those
    that are spatial axes of `array()`, the displayed two last. A tool is called on the last
    `ndim` of them. If it spans the layers that are one image's channels, `members` are those,
    and the rest describes the chosen one.
    """

    name: str
    data: Any = field(repr=False)
    window: tuple[slice, ...]
    axes: tuple[int, ...]
    band_axis: int | None
    rgb: bool
    geometry: dict[str, Any] = field(repr=False)
    look: dict[str, Any] = field(repr=False)
    metadata: dict[str, Any] = field(repr=False)
    stack: Stack = "plane"
    members: tuple[Channel, ...] = field(default=(), repr=False)

    @property
    def record(self) -> LayerRecord:
        return LayerRecord.read(self.metadata)

    @property
    def shape(self) -> Shape:
        """The spatial shape."""
        return tuple(self.window[axis].stop - self.window[axis].start for axis in self.axes)

    @property
    def ndim(self) -> int:
        return min(len(self.axes), 2 + (self.stack in VOLUMES))

    @property
    def channels(self) -> int:
        if self.band_axis is not None:
            return int(self.data.shape[self.band_axis])
        return 3 if self.rgb else len(self.members) or 1

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.rgb or self.members or self.band_axis is not None else None

    @property
    def georeference(self) -> Any:
        """Where this part's pixels are on the map, if the layer knows."""
        whole = self.record.georeference
        corner = [self.window[axis].start for axis in self.axes[-2:]]
        return whole.window(*corner) if whole is not None and any(corner) else whole

    @property
    def spacing(self) -> tuple[float, ...]:
        """The size of a voxel along each spatial axis, in the world's units."""
        lengths = np.linalg.norm(self._matrix()[:-1, :-1], axis=0)
        return tuple(float(lengths[axis]) for axis in self.axes)

    @property
    def pixel_size(self) -> PixelSize | None:
        """By the layer's scale, if its unit is a length."""
        unit = unit_named(f"{self.geometry['units'][self.axes[-1]]:~}")
        return PixelSize(self.spacing[-2:], str(unit)) if is_length(unit) else None

    def letter(self, axis: int) -> str:
        """T, Z or Q for an axis of the layer."""
        return axis_letter(self.geometry["axis_labels"][axis], self.geometry["units"][axis])

    @property
    def raster(self) -> Raster:
        """Its pixels, with what is known of their bands and their place."""
        name = f"“{self.name}”"
        if self.members:
            return replace(side_by_side([part.raster for part in self.split()]), name=name)
        *kept, rows, columns = self.axes
        known = {rows: "Y", columns: "X", self.band_axis: "C"}
        axes = "".join(known.get(axis) or self.letter(axis) for axis in range(len(self.window)))
        whole = array_raster(self.data, f"{axes}C" if self.rgb else axes, name, Profile())
        if self.rgb and whole.bands == 4:
            whole = split_alpha(whole)
        stack = [axis for axis in range(len(self.window)) if axis not in known]
        place = tuple(self.window[axis].start for axis in stack if axis not in kept)
        part = substack(whole, [stack.index(axis) for axis in kept], place)
        corner = self.window[rows].start, self.window[columns].start
        part = cropped(part, *corner, (self.shape[-2], self.shape[-1]))
        profile = (self.record.profile or Profile()).for_bands(part.bands)
        profile = replace(profile, georeference=self.georeference, axes=part.profile.axes)
        if self.georeference is None and (size := self.pixel_size):  # The user may have set it.
            profile = size.given_to(replace(part, profile=profile)).profile
        return replace(part, profile=profile, can_miss=part.can_miss or part.stored.kind == "f")

    def array(self) -> Array:
        """Read the pixels: channels last, without alpha, and NaN where they are masked."""
        return Arranged(self._loaded().raster, self.channel_axis)[...]

    def _loaded(self) -> "Source":
        """With its window read in one request, since a lazy layer's chunk may span many planes."""
        blocks = [
            real_array(part.data[self.window], f"layer “{part.name}”") for part in self.split()
        ]
        return replace(
            self,
            data=blocks[0],
            window=tuple(slice(0, span.stop - span.start) for span in self.window),
            members=tuple(replace(member, data=blocks[k]) for k, member in enumerate(self.members)),
        )

    def lazy(self) -> Any:
        """As `array`, but a dask array that reads only what is asked of it."""
        return as_dask(self.raster, self.channel_axis)

    def crop(self, window: Window) -> "Source":
        """The part inside these slices of rows and columns."""
        slices = list(self.window)
        for axis, part in zip(self.axes[-2:], window, strict=True):
            kept = range(slices[axis].start, slices[axis].stop)[part]
            slices[axis] = slice(kept.start, kept.stop)
        return replace(self, window=tuple(slices))

    def split(self) -> list["Source"]:
        """The same part of each layer that this spans."""
        return [replace(self, **vars(member), members=()) for member in self.members] or [self]

    def to_world(self, pixels: Any) -> Array:
        """World coordinates (one for each axis of the layer) of points given as (row, column)."""
        pixels = np.asarray(pixels, dtype=float)
        points = np.zeros((*pixels.shape[:-1], len(self.window))) + self._origin()
        points[..., list(self.axes[-2:])] += pixels
        matrix = self._matrix()
        return points @ matrix[:-1, :-1].T + matrix[:-1, -1]

    def to_pixels(self, world: Any) -> Array:
        """(row, column) of points in the world. As in napari, axes are matched from the last."""
        world = np.asarray(world, dtype=float)[..., -len(self.window) :]
        points = np.zeros((*world.shape[:-1], len(self.window))) + self.to_world((0, 0))
        points[..., -world.shape[-1] :] = world
        inverse = np.linalg.inv(self._matrix())
        pixels = points @ inverse[:-1, :-1].T + inverse[:-1, -1] - self._origin()
        return pixels[..., list(self.axes[-2:])]

    def placement(self) -> dict[str, Any]:
        """The transforms of a 2D layer whose coordinates are this plane's rows and columns."""
        return self._placement(self.shape, list(self.axes[-2:]))

    def fitted_to(self, result: Any, is_tight: bool = False) -> "Source":
        """With a contrast that does not saturate `result`. This reads pixels."""
        if self.members:
            parts = enumerate(self.split())
            looks = (part.fitted_to(result[..., k], is_tight).look for k, part in parts)
            members = (replace(m, look=look) for m, look in zip(self.members, looks, strict=True))
            return replace(self, members=tuple(members))
        if self.rgb or "contrast_limits" not in self.look:
            return self
        is_held = isinstance(self.data, np.ndarray) and isinstance(result, np.ndarray)
        pixels = self.array() if is_held else self.lazy()
        limits = fitted_limits(
            self.look["contrast_limits"], pixels, result, len(self.axes), is_tight
        )
        return replace(self, look=self.look | {"contrast_limits": limits})

    def images(
        self,
        array: Any,
        name: str,
        *,
        signed: bool = False,
        record: LayerRecord = _BLANK,
    ) -> list[LayerData]:
        """As `image`, with a layer for each that this spans."""
        layers, key = [], uuid4().hex
        for index, part in enumerate(self.split()):
            levels = array if isinstance(array, list) else [array]
            own_name, own, look = name, record, {}
            channel = part.record.channel
            if self.members and channel:
                levels = [level[..., index] for level in levels]
                own_name = f"{name} · {channel.name}"  # napari shortens names in the middle.
                channel = replace(channel, image=name, key=key)
                own = replace(record, channel=channel, source=record.source and part.name)
                blending = "additive" if index else "translucent_no_depth"  # The first covers.
                look = {"colormap": part.look["colormap"], "blending": blending}
            elif channel and not signed:
                look = {"blending": "additive"}  # It takes its source's place among the others.
            layers.append(part.image(levels, own_name, signed=signed, record=own, **look))
        return layers

    def picture(self, array: Array, name: str, **options: Any) -> LayerData:
        """One layer to look at, which covers the source: its channels are blended into colours."""
        layers = self.images(array, name, **options)
        if len(layers) == 1:
            layers[0][1].pop("blending", None)
            return layers[0]
        looks = [look for _, look, _ in layers]
        ramp = np.linspace(0, 1, 256)
        palettes = [255 * look["colormap"].map(ramp ** look["gamma"])[:, :3] for look in looks]
        limits = [look["contrast_limits"] for look in looks]
        colours = Picture(name, with_nan(array), limits, palettes).paint()[..., :3]
        in_colour = replace(self, data=colours, rgb=True, members=(), look={})
        return in_colour.image(colours, name, **options)

    def image(
        self,
        array: Any,
        name: str,
        *,
        signed: bool = False,
        record: LayerRecord = _BLANK,
        **options: Any,
    ) -> LayerData:
        """A layer for `array`, laid out as `array()` is, and of any size over the same ground.

        A list of arrays is a multiscale layer. `signed` data is shown centred on zero.
        """
        levels = array if isinstance(array, list) else [array]
        shape = levels[0].shape[: len(self.axes)]
        look = dict(self.look)
        if signed:
            look = {"contrast_limits": signed_limits(levels[-1]), "colormap": "gray"}
        elif self.rgb and self.data.shape[-1] == 4:
            levels = [self._with_alpha(level) for level in levels]
        if self.rgb:
            look.pop("colormap", None)
        levels = [self._spread(level, self.channel_axis is not None) for level in levels]
        options = {
            "name": name,
            "rgb": self.rgb,
            "multiscale": len(levels) > 1,
            "metadata": self._metadata_for(shape, record),
            **self._placement(shape, list(range(len(self.window)))),
            **look,
            **options,
        }
        return levels if len(levels) > 1 else levels[0], options, "image"

    def map(
        self,
        array: Any,
        name: str,
        kind: str = "image",
        record: LayerRecord = _BLANK,
        **options: Any,
    ) -> LayerData:
        """A layer for one value a pixel, such as a score or a mask."""
        levels = array if isinstance(array, list) else [array]
        shape = levels[0].shape
        levels = [self._spread(level, has_channels=False) for level in levels]
        kept = list(range(len(self.window)))
        if self.band_axis == 0:  # With one axis fewer, it shows beside every band.
            kept, levels = kept[1:], [level[0] for level in levels]
        options = {
            "name": name,
            "multiscale": len(levels) > 1,
            **({"rgb": False} if kind == "image" else {}),
            **self._placement(shape, kept),
            **options,
            "metadata": replace(record, georeference=self._grid(shape)).as_metadata(),
        }
        return levels if len(levels) > 1 else levels[0], options, kind

    def _origin(self) -> Array:
        return np.array([part.start for part in self.window], dtype=float)

    def physical(self) -> Array:
        """The layer's scale, rotation, shear and translation, as one matrix."""
        parts = {key: self.geometry[key] for key in ("scale", "translate", "rotate", "shear")}
        return Affine(**parts, ndim=len(self.window)).affine_matrix

    def _matrix(self) -> Array:
        return self.geometry["affine"] @ self.physical()

    def _spread(self, array: Any, has_channels: bool) -> Any:
        """From the axes of `array()` back to those of the layer."""
        used = list(self.axes) if self.band_axis is None else [*self.axes, self.band_axis]
        order = [axis for axis in range(len(self.window)) if axis not in used] + used
        if has_channels and self.rgb:
            order.append(len(self.window))
        elif not has_channels and self.band_axis is not None:
            array = array[..., None]
        if isinstance(array, np.ma.MaskedArray):
            array = array.filled(np.nan if array.dtype.kind == "f" else 0)
        return array[(None,) * (len(order) - array.ndim)].transpose(np.argsort(order).tolist())

    def _with_alpha(self, colour: Any) -> Any:
        opacity = self.raster.alpha
        assert opacity is not None
        is_held = isinstance(colour, np.ndarray)
        alpha = Arranged(opacity, -1)[...] if is_held else as_dask(opacity, -1)
        for axis, size in enumerate(colour.shape[:-1]):
            if size != alpha.shape[axis]:
                nearest = ((np.arange(size) + 0.5) * alpha.shape[axis] / size).astype(int)
                alpha = alpha[(slice(None),) * axis + (nearest,)]
        # napari shows the alpha of floating-point colours from 0 to 1.
        rescale = alpha.dtype.kind in "iu" and colour.dtype.kind == "f"
        alpha = alpha.astype(colour.dtype) / (np.iinfo(alpha.dtype).max if rescale else 1)
        return np.concatenate([colour, alpha.astype(colour.dtype)], axis=-1)

    def _placement(self, shape: Shape, kept: list[int]) -> dict[str, Any]:
        step = np.ones(len(self.window))
        step[list(self.axes)] = np.divide(self.shape, shape)
        first = self._origin() + (step - 1) / 2  # Pixels are centred on their coordinates.
        geometry = self.geometry | {
            "scale": self.geometry["scale"] * step,
            "translate": self.geometry["translate"] + self.physical()[:-1, :-1] @ first,
        }
        if len(kept) == len(self.window):
            return geometry
        return {
            **{key: [geometry[key][axis] for axis in kept] for key in ("scale", "translate")},
            **{key: [geometry[key][axis] for axis in kept] for key in ("units", "axis_labels")},
            "rotate": geometry["rotate"][np.ix_(kept, kept)],
            "shear": geometry["shear"][np.ix_(kept, kept)],
            "affine": geometry["affine"][np.ix_([*kept, -1], [*kept, -1])],
        }

    def _metadata_for(self, shape: Shape, record: LayerRecord) -> dict[str, Any]:
        """The user's own metadata, and `record` with what stays true of the source."""
        own = self.record
        record = replace(
            record,
            source_path=own.path or own.source_path,
            source_dtype=own.source_dtype or str(self.data.dtype),
            profile=own.profile,
            georeference=self._grid(shape),
            map_origin=own.map_origin,
            band_axis=own.band_axis if self.band_axis is None else self.band_axis,
            key=record.key or (None if record.role else own.key),
        )
        kept = {key: value for key, value in self.metadata.items() if key != "settings"}
        return kept | record.as_metadata()

    def _grid(self, shape: Shape) -> Any:
        """The georeference of an array of this shape over the same ground."""
        factors = (shape[-2] / self.shape[-2], shape[-1] / self.shape[-1])
        if self.georeference is None or factors == (1, 1):
            return self.georeference
        return self.georeference.zoomed(*factors)
