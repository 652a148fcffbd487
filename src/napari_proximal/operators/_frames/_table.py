"""Frames by name. A new frame is one file and one row here."""

import inspect
from collections.abc import Callable
from numbers import Integral

from napari_proximal._core import Shape, unknown_choice
from napari_proximal.operators._frames._curvelet import curvelets
from napari_proximal.operators._frames._dct import sliding_dct
from napari_proximal.operators._frames._dual_tree import dual_tree, m_band
from napari_proximal.operators._frames._frame import Frame
from napari_proximal.operators._frames._undecimated import undecimated_frame
from napari_proximal.operators._frames._union import Union
from napari_proximal.operators._frames._wavelet import wavelet_basis

_FRAMES: dict[str, Callable[..., Frame]] = {
    "wavelet": wavelet_basis,
    "undecimated": undecimated_frame,
    "dual-tree": dual_tree,
    "m-band": m_band,
    "curvelet": curvelets,
    "dct": sliding_dct,
}


def frame_names() -> tuple[str, ...]:
    """The frames that `make_frame` knows."""
    return tuple(_FRAMES)


def make_frame(
    name: str,
    shape: Shape,
    *,
    wavelet: str | None = None,
    levels: int | None = None,
    periodic: bool = False,
) -> Frame:
    """Make the frame `name` for images of `shape` (channels, rows, columns).

    Parameters
    ----------
    name : "wavelet", "undecimated", "dual-tree", "m-band", "curvelet" or "dct"; or several joined
        with "+", for their union.
    wavelet : For "wavelet" and "undecimated": "haar", "db2", "sym4", "coif1" and so on, or "9/7".
    levels : The number of scales, cut to what the size allows. The window of "dct" is 2**levels.
    periodic : For "wavelet" and "undecimated": wrap around at the edges, as PyWavelets does.
    """
    if len(shape) != 3 or not all(isinstance(size, Integral) and size > 0 for size in shape):
        raise ValueError(
            f"Frames take 2D images of shape (channels, rows, columns), not {tuple(shape)}. "
            "Treat a volume plane by plane, or with total variation."
        )
    if levels is not None and not (isinstance(levels, Integral) and levels >= 1):
        raise ValueError(f"levels must be a whole number, 1 or more, not {levels!r}.")
    given = {"wavelet": wavelet, "levels": levels and int(levels), "periodic": periodic}
    frames = []
    for part in map(str.strip, name.split("+")):
        if part not in _FRAMES:
            raise ValueError(unknown_choice("frame", part, frame_names()))
        accepted = inspect.signature(_FRAMES[part]).parameters
        if periodic and "periodic" not in accepted:
            raise ValueError(f"Only wavelet and undecimated frames can be periodic, not {part}.")
        options = {key: given[key] for key in accepted if given.get(key) is not None}
        frames.append(_FRAMES[part](tuple(map(int, shape)), **options))
    return frames[0] if len(frames) == 1 else Union(frames)
