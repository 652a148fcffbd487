"""What Proximal knows of a layer, as one record in its metadata."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    from napari_proximal.io import Georeference, Polygons, Profile

_KEY = "proximal"


@dataclass(frozen=True)
class ChannelTag:
    """Which of the `count` channels of an `image` a layer is. Those channels share the `key`."""

    image: str
    key: str
    index: int
    name: str
    count: int


@dataclass(frozen=True)
class MapOrigin:
    """The point of a map that lies at the world's (0, 0)."""

    crs: str | None
    x: float
    y: float


class RecipeFields(TypedDict):
    """The arguments of a `Recipe`, which checks them only when one is wanted."""

    tool: str
    settings: dict[str, Any]
    stack: str
    output: str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class LayerRecord:
    """A layer's file, its place, how it was made, and its use. Other layers have an empty one."""

    # Its file.
    path: str | None = None
    source_path: str | None = None  # The file that it was made from, perhaps through several tools.
    source_dtype: str | None = None
    profile: Profile | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    value_range: tuple[float, float] | None = None
    jpeg: bytes | None = field(default=None, repr=False)  # A file that is only in memory.
    polygons: Polygons | None = field(default=None, repr=False)

    # Its place and its axes.
    georeference: Georeference | None = None
    map_origin: MapOrigin | None = None
    band_axis: int | None = None
    channel: ChannelTag | None = None

    # How it was made. `source` and `reference`, its truth, are names of layers.
    tool: str | None = None
    stack: str = "planes"
    steps: tuple[RecipeFields, ...] = field(default=(), repr=False)
    source: str | None = None
    reference: str | None = None

    # Its use, by which a widget opens with the right layers chosen. A sample `suits` a tool; a
    # layer with a `role`, such as "psf", `serves` the image that has that `key`.
    suits: str | None = None
    role: str | None = None
    serves: str | None = None
    key: str | None = None
    is_temporary: bool = False  # It is short-lived, and so no tool's input.

    @classmethod
    def read(cls, metadata: dict[str, Any] | None) -> LayerRecord:
        record = (metadata or {}).get(_KEY)
        return record if isinstance(record, cls) else cls()

    @property
    def origin(self) -> Path | None:
        """The file that it was made from, or else its own."""
        path = self.source_path or self.path
        return Path(path) if path else None

    def as_metadata(self) -> dict[str, Any]:
        return {_KEY: self}


def record_of(layer: Any) -> LayerRecord:
    return LayerRecord.read(layer.metadata)


def amend(metadata: dict[str, Any], **fields: Any) -> None:
    """Change some fields of the record in a layer's `metadata`."""
    metadata[_KEY] = replace(LayerRecord.read(metadata), **fields)
