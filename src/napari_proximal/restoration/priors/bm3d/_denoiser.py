"""BM3D as a denoiser: which passes it makes, on which groups and in which basis."""

from collections.abc import Callable

import numpy as np

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.restoration._channels import mix_channels
from napari_proximal.restoration.noise import dct_matrix, power_at
from napari_proximal.restoration.priors._denoiser import Denoiser
from napari_proximal.restoration.priors.bm3d._filter import CollaborativeFilter
from napari_proximal.restoration.priors.bm3d._pyramid import blurred, doubled, halved
from napari_proximal.solvers import Passes

_GROUP = 16
_OCTAVES = 3
# Thresholding loses faint detail that a blur keeps, and real optics leave little for it to lose.
_LINEAR = 0.3


class BM3D(Denoiser):
    """For images of one shape, whose channels it filters as their mean and cosine differences.

    `report` is called now and then during a long pass, and may raise to abandon it.
    """

    stages = 2

    def __init__(self, shape: Shape, report: Callable[[], None]) -> None:
        self._report, self._mixing = report, dct_matrix(shape[0]) if shape[0] > 1 else None
        self._groups = CollaborativeFilter(shape, report, self._mixing)
        self._active: Array | float = 1.0

    def prepare(self, guide: Array, where: Mask | None = None) -> None:
        if where is not None:
            self._active = (self._groups.block_means(where) > 0).astype(np.float32)
        self._groups.regroup(guide, self._active, _GROUP)

    def __call__(self, noisy: Array, level: float, turn: int = 0) -> tuple[Array, float]:
        return self._groups.threshold(noisy, level * self._active, ("dct", "wavelet")[turn % 2])

    def finish(self, noisy: Array, level: float, before: Array | None) -> tuple[Array, float]:
        pilot = self(noisy, level)[0]
        pilot = pilot if before is None else (pilot + before) / 2
        return self._groups.refit(noisy, pilot, 0.8 * level)

    def afresh(self, noisy: Array, level: float, turn: int) -> tuple[Array, float]:
        # Each turn moves the filter's blocks, so that none keep to the codec's grid.
        down, across = (turn + 1) % 4, (3 * turn + 2) % 4
        moved = np.pad(noisy, [(0, 0), (down, 0), (across, 0)], "symmetric")
        groups = CollaborativeFilter(moved.shape, self._report, self._mixing)
        groups.regroup(moved, level, _GROUP // 2)
        moved, cost = groups.threshold(moved, level)
        return moved[:, down:, across:], cost

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        variance = None if variance is None else variance.mean(axis=0, keepdims=True)
        yield from _two_stages(self._groups, noisy, level, variance, count)


class ColouredBM3D(BM3D):
    """For noise that is correlated, with a variance for each coefficient and on three scales.

    The rows of `mixing` make components with independent noises, whose spectra are `tables`. Quick
    passes stay those for white noise, since what they remove is not the image's noise.
    """

    def __init__(
        self, shape: Shape, report: Callable[[], None], mixing: Array, tables: Array
    ) -> None:
        super().__init__(shape, report)
        noisy = tables.any(axis=(1, 2))
        self._to_components, self._to_channels = mixing[noisy], np.linalg.inv(mixing)[:, noisy]
        self._power = power_at(tables[noisy])

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        if not len(self._power):
            yield from [(noisy, 0.0)] * count
            return
        variance = None if variance is None else variance.mean(axis=0, keepdims=True)
        components = mix_channels(self._to_components, noisy)
        for image, cost in self._from(0, components, level, variance, count):
            yield noisy + mix_channels(self._to_channels, image - components), cost

    def _from(
        self, octave: int, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        """Denoise at this scale, and take the lowest frequencies from the next."""
        coarse = None
        if octave + 1 < _OCTAVES:
            smaller = None if variance is None else _halved_variance(variance)
            *_, (coarse, _) = self._from(octave + 1, halved(noisy), level, smaller, self.stages)
            self._report()
        groups = CollaborativeFilter(noisy.shape, self._report, None, self._power, octave)
        for done, (image, cost) in enumerate(
            _two_stages(groups, noisy, level, variance, count, _LINEAR), 1
        ):
            if coarse is not None and done == count:
                image = image + doubled(coarse - halved(image), image.shape)
            yield image, cost


def _halved_variance(variance: Array) -> Array:
    """Not by `halved`, whose negative taps would take it below zero."""
    rows, columns = variance.shape[1:]
    even = np.pad(variance, [(0, 0), (0, rows % 2), (0, columns % 2)], "edge")
    even = even[:, ::2] + even[:, 1::2]
    return np.asarray(even[..., ::2] + even[..., 1::2]) / 4


def _two_stages(
    groups: CollaborativeFilter,
    noisy: Array,
    level: float,
    variance: Array | None,
    count: int,
    linear: float = 0.0,
) -> Passes:
    """Threshold in a wavelet basis, then apply that pilot's Wiener filter in the DCT.

    A share `linear` of the pilot is the noisy image, blurred.
    """
    levels = level if variance is None else level * np.sqrt(groups.block_means(variance[0]))
    groups.regroup(noisy, levels, _GROUP, is_noisy=True)
    pilot, cost = groups.threshold(noisy, levels, "wavelet")
    yield pilot, cost
    if count > 1:
        # The pilot has lost faint detail that still tells blocks apart.
        groups.regroup(pilot + 0.3 * (noisy - pilot), levels, _GROUP)
        if linear:
            pilot = pilot + linear * (blurred(noisy) - pilot)
    for done in range(1, count):
        image, cost = groups.refit(noisy, pilot, levels)
        yield image, cost
        if done + 1 < count:
            pilot = pilot + (image - pilot) / (done + 1) ** 2
