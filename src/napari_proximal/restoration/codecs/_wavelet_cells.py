"""The cells of quantised or thresholded wavelet coefficients, and recognising them in pixels.

Both leave many coefficients at exactly zero, but only in the basis that was used, on its own grid.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt

from napari_proximal._core import Array
from napari_proximal.operators import Frame, make_frame
from napari_proximal.restoration.codecs._cells import Cells

_USUAL = ("9/7", "haar", "db2", "db3", "db4", "db8", "sym4", "sym8", "coif1", "coif2")
# Ours and JPEG 2000's, and PyWavelets' periodization and its other modes, which differ in phase.
_EDGES = ("adapted", "periodic", "extended")
_MOST_LEVELS = 6
_PERIOD = 2**_MOST_LEVELS


@dataclass(frozen=True)
class Basis:
    """A wavelet basis, and how it meets the frame of the image."""

    wavelet: str
    edges: str
    levels: int = _MOST_LEVELS

    @property
    def margin(self) -> int:
        """The padding, above and to the left, that puts a periodic transform in phase."""
        if self.edges != "extended":
            return 0
        taps = pywt.Wavelet("bior4.4" if self.wavelet == "9/7" else self.wavelet).dec_len
        return int((1 - taps // 2) % _PERIOD)

    def pad(self, values: Array) -> Array:
        if self.edges != "extended":
            return values
        padding = [(self.margin, -(side + self.margin) % _PERIOD) for side in values.shape[1:]]
        return np.pad(values, [(0, 0), *padding], "symmetric")

    def frame(self, padded: Array) -> Frame:
        options: dict[str, Any] = {"wavelet": self.wavelet, "levels": self.levels}
        return make_frame("wavelet", padded.shape, periodic=self.edges != "adapted", **options)

    def details(self, values: Array) -> list[Array]:
        """The magnitudes at each level, finest first, away from the frame."""
        padded = self.pad(values)
        frame = self.frame(padded)
        magnitudes = np.abs(frame(padded))
        found: dict[int, list[Array]] = {}
        for band in (band for band in frame.subbands if not band.lowpass):
            rows, columns = (
                slice(
                    (self.margin + side // 8) >> band.level,
                    (self.margin + side - side // 8) >> band.level,
                )
                for side in values.shape[1:]
            )
            found.setdefault(band.level, []).append(band.of(magnitudes)[:, rows, columns].ravel())
        return [np.concatenate(found[level]) for level in sorted(found)]


def rounding_error(values: Array) -> float:
    """The largest that a coefficient which was set to zero can seem."""
    sample = values[:, ::3, ::3]
    for unit in (1, 1 / 255):
        if (
            np.ptp(sample) > 16 * unit
            and np.abs(sample / unit - np.rint(sample / unit)).max() < 1e-3
        ):
            return unit
    precision = 20 * np.finfo(values.dtype).eps * np.abs(values).max()
    return float(2e-5 * np.ptp(values) + precision) or 1.0


def middle(values: Array) -> Array:
    """At most about 600 pixels each way, on the same grid as the whole in every basis."""
    cuts = [max(0, (side - 512) // (2 * _PERIOD)) * _PERIOD for side in values.shape[1:]]
    rows, columns = (slice(cut, -cut or None) for cut in cuts)
    return np.ascontiguousarray(values[:3, rows, columns])


def find_basis(values: Array, tiny: float, wavelet: str | None) -> Basis | None:
    """The basis in which far more coefficients vanish than on a grid moved by one pixel."""
    moved = np.roll(values, (1, 1), (1, 2))

    def smallness(basis: Basis, image: Array) -> float:
        magnitudes = np.concatenate([[tiny], *basis.details(image)])
        return -float(np.log(np.maximum(magnitudes, tiny)).mean())

    bases = [
        Basis(name, edges, 3) for name in ([wavelet] if wavelet else _USUAL) for edges in _EDGES
    ]
    scores = np.array([smallness(basis, values) - smallness(basis, moved) for basis in bases])
    if scores.max() < 0.1:
        return None
    # Of the bases that tie, as kinds of edge do away from the frame, take the most usual.
    best = bases[int(np.argmax(scores > 0.98 * scores.max()))]
    levels = 0
    for magnitudes in Basis(best.wavelet, best.edges).details(values):
        zeros, small = np.histogram(magnitudes, [0, tiny, 3 * tiny])[0]
        if zeros <= small + 2:
            break
        levels += 1
    return Basis(best.wavelet, best.edges, max(levels, 1))


def find_step(details: list[Array], tiny: float) -> float | None:
    """The step of which the coefficients are multiples, if there is one."""
    kept = np.concatenate([[], *details])
    kept = kept[kept > 2 * tiny]
    if len(kept) < 8:
        return None
    steps = np.quantile(kept, np.linspace(0, 0.98, 50))[:, None]
    ratios = kept[:: len(kept) // 5000 + 1] / steps
    agreement = np.exp(-(((ratios - np.rint(ratios)) / 0.08) ** 2)) * (ratios > 0.5)
    best = (agreement * (ratios < 4.5)).sum(axis=1).argmax()
    if agreement[best].sum() < 0.6 * np.count_nonzero(ratios[best] > 0.5):
        return None
    near = ratios[best][agreement[best] > 0.5]
    return float(steps[best, 0] * np.median(near / np.rint(near)))


def find_threshold(details: list[Array], tiny: float) -> float:
    """Where the magnitudes begin, after hard thresholding. After soft, their median."""
    kept = np.concatenate([[], *details])
    kept = np.sort(kept[kept > 2 * tiny])
    if not len(kept):
        return 2 * tiny
    index = np.arange(len(kept))
    above = np.searchsorted(kept, 1.3 * kept) - index
    below = index - np.searchsorted(kept, kept / 1.3)
    rise = (above - 2 * below) * (kept > 3 * tiny)
    edge = rise.argmax()
    return float(kept[edge] if rise[edge] > 3 * np.sqrt(above[edge]) else np.median(kept))


def wavelet_cells(padded: Array, basis: Basis, step: float, is_threshold: bool) -> Cells:
    """The cells round the coefficients of an image that `basis` has padded."""
    frame = basis.frame(padded)
    centres = frame(padded)
    # A dropped coefficient was under the threshold, and so is the noise in one that was kept.
    radius, level = (step, step / 6) if is_threshold else (step / 2, step / 8)
    return Cells(frame, frame.synthesize, centres, np.full_like(centres, radius), padded, level)
