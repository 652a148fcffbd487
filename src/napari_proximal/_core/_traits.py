"""What a tool declares beyond its signature, so that whoever runs it need not know its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from napari_proximal._core._types import Array, Mask, Shape

# A tool's arguments by name, less the image.
Settings: TypeAlias = Mapping[str, Any]
# From a result, channels first, to the data that it predicts on a source of this spatial size.
Forward: TypeAlias = Callable[[Array, Shape, Settings], Array]


@dataclass(frozen=True)
class Output:
    """One thing that a tool gives: the attribute `name` of its result, unless that is None.

    An "image" lies over the input's ground, in its units, and a "signed" one is centred on zero.
    What was "removed" is the input less the first output, and needs no attribute. A "psf" is a
    kernel, "parts" are arrays by name, and a "jpeg" is the file of the first output.
    The command writes what was removed, and a PSF, only for `--save-NAME FILE`.
    """

    name: str
    kind: Literal["image", "signed", "removed", "psf", "parts", "jpeg"] = "image"
    # The setting that reports its root mean square.
    rms: str | None = None


class NotTileableError(ValueError):
    """Tiles would not add up to the result on the whole scene."""


@dataclass(frozen=True)
class Tiling:
    """How a tool's work may be cut into tiles.

    Attributes
    ----------
    reach : The distance in pixels past which the scene no longer matters to a pixel, for all axes
        or for each. It is given the estimated settings, the number of spatial axes, and the range
        of the scene's values. It may raise `NotTileableError`.
    check : Raises `NotTileableError`, before anything is estimated, for settings under which every
        pixel depends on the whole scene.
    patches : The side and the number, along each axis, of the patches that estimates are made on.
        A single patch is taken where there is most detail.
    in_step : Whether tiles must all run the same number of iterations, or else disagree along their
        seams. It is also told whether the scene has missing pixels.
    bulk : How many times narrower than usual a tile must be, to fit in memory.
    fills : If missing pixels are filled: which, given those that are missing and those that a mask
        names, if there is one. A tile must see every side of its holes.
    """

    reach: Callable[[Settings, int, float], float | Sequence[float] | Array]
    check: Callable[[Settings], None] = lambda settings: None
    patches: Callable[[Settings], tuple[int, int]] = lambda settings: (96, 20)
    in_step: Callable[[Settings, bool], bool] = lambda settings, has_gaps: False
    bulk: Callable[[Settings], float] = lambda settings: 1.0
    fills: Callable[[Mask, Mask | None], Mask] | None = None


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The keywords of `@tool(...)`.

    Attributes
    ----------
    outputs : What it gives, the main image first.
    volumes : Whether it takes three spatial axes.
    check : Refuses settings that do not suit an image of some shape, channels first, and gives the
        shape of the result. It reads no pixel: a chain of steps is checked with it.
    forward : Its forward model, if the data is not simply the result with noise.
    tiling : None if it cannot be run in tiles.
    estimate : Takes the tool's arguments and `on_step`, and returns the settings that it would
        estimate, without the solving. If None, one iteration of the tool itself tells them.
    survey : Finds the settings that a patchwork of the scene cannot tell, such as a PSF. It is
        given `read(*window)`, the scene's shape (both channels first), the settings and `on_step`.
    solvers : The names of the solvers that accept some settings.
    method : What a run did, for a paper, from its settings as they were asked for and as they were
        used. It cites papers by their keys in `_references.py`.
    exact : With `sigma` at 0 the data is a constraint, rather than a term that a weight balances.
    """

    outputs: tuple[Output, ...] = (Output("image"),)
    volumes: bool = False
    check: Callable[[Settings, Shape], Shape] = lambda settings, shape: shape
    forward: Forward | None = None
    tiling: Tiling | None = None
    estimate: Callable[..., Settings] | None = None
    survey: Callable[..., Settings] | None = None
    solvers: Callable[[Settings], list[str]] | None = None
    method: Callable[[Settings, Settings], str] | None = None
    exact: bool = False
