"""BM3D as a denoiser: which passes it makes, on which groups and in which basis."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import TypeAlias

import numpy as np

from napari_proximal._core import Array, Mask, Shape, run_together
from napari_proximal.restoration._channels import binned, by_rows, mix_channels
from napari_proximal.restoration._filters import correlated
from napari_proximal.restoration._weight import share_if_blurred, share_if_correlated
from napari_proximal.restoration.denoisers._base import Denoise, Denoiser, Workspace
from napari_proximal.restoration.denoisers.bm3d._filter import CollaborativeFilter
from napari_proximal.restoration.denoisers.bm3d._pyramid import doubled, halved
from napari_proximal.restoration.noise import SIDE, Noise, dct_matrix, power_at
from napari_proximal.restoration.physics import Observation
from napari_proximal.solvers import Passes

_GROUP = 16
_OCTAVES = 3
# Under white noise both octaves see low frequencies, and a mixture of the two beats either.
_COARSE_IF_WHITE = 0.8
# The level over the measured one, where detail can be put back afterwards. Noise left cannot go.
_SHARE = 1.1
# Noise under this share of the contrast is partly the scene's own grain, so that less is removed.
_FAINT, _SHARE_IF_FAINT = 0.06, 0.75
# Thresholding loses faint detail that a blur keeps, and real optics leave little for it to lose.
_LINEAR, _BLUR = 0.3, np.array([0.3, 0.4, 0.3])

_Channels: TypeAlias = Array | slice


@dataclass(frozen=True)
class BM3D(Denoiser):
    """Block matching and 3D filtering (Dabov and others 2007).

    Each group of channels is filtered apart, so that nothing of one gets into another.
    """

    stages, follows_noise = 2, True

    @property
    def setting(self) -> str:
        return "bm3d"

    def best_level(self, noise: Noise, data: Observation, contrast: float) -> float:
        sigma = noise.sigma or 0.0
        is_corrected = data.operator is None and noise.keeps_mean
        if noise.grain.spectrum is not None:
            return sigma * share_if_correlated(noise.is_coarse) * (_SHARE if is_corrected else 1)
        if sigma and is_corrected:
            strength = (sigma / math.hypot(sigma, _FAINT * contrast)) ** 2
            return sigma * (_SHARE_IF_FAINT + (_SHARE - _SHARE_IF_FAINT) * strength)
        if sigma and data.physics.psf is not None and not noise.has_outliers:
            typical = sigma / data.typical_weight()
            return sigma * share_if_blurred(data, typical, noise.grain.channel_noise)
        return sigma

    def passes(
        self, workspace: Workspace, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        grain, groups, each = workspace.grain, _channel_groups(workspace), []
        for group in groups:
            part = noisy[group]
            spread = None if variance is None else variance[group].mean(axis=0, keepdims=True)
            if grain.spectrum is not None:
                mixing, tables = grain.mixing(len(noisy))[group][:, group], grain.spectrum[group]
                stages = _Multiscale(mixing, tables, 1.0, _LINEAR, workspace.report)
                each.append(stages.passes(part, level, spread, count))
            elif workspace.is_faint:
                flat = np.ones((len(part), SIDE, SIDE))
                stages = _Multiscale(
                    dct_matrix(len(part)), flat, _COARSE_IF_WHITE, 0.0, workspace.report
                )
                each.append(stages.passes(part, level, spread, count))
            else:
                white = _white_filter(part.shape, workspace.report)
                each.append(_two_stages(white, part, level, spread, count))
        for results in zip(*each, strict=True):
            yield _joined(noisy, groups, results)

    def series(
        self, workspace: Workspace, count: int, guide: Array | None, where: Mask | None
    ) -> Denoise:
        """Its passes are those for white noise, since they do not remove the image's own."""
        groups, report, each = _channel_groups(workspace), workspace.report, list[Denoise]()
        for group in groups:
            if workspace.is_blocky:
                each.append(_ShiftedSeries(report))
            else:
                each.append(_Series(count, None if guide is None else guide[group], where, report))

        def denoise(noisy: Array, level: float) -> tuple[Array, float]:
            results = (one(noisy[group], level) for group, one in zip(groups, each, strict=True))
            return _joined(noisy, groups, results)

        return denoise


def _channel_groups(workspace: Workspace) -> list[_Channels]:
    """Those to filter. An idle channel stays only where the spectrum is that of a mixture."""
    grain, idle = workspace.grain, workspace.idle
    groups = [group for group in grain.groups(len(idle)) if not idle[group].all()]
    if grain.spectrum is None:
        groups = [group[~idle[group]] for group in groups]
    return [slice(None)] if len(groups[0]) == len(idle) else list(groups)  # A slice copies nothing.


def _joined(
    noisy: Array, groups: list[_Channels], results: Iterable[tuple[Array, float]]
) -> tuple[Array, float]:
    """The results of all groups as one. Channels in no group stay as they were."""
    if isinstance(groups[0], slice):
        return next(iter(results))
    image, total = np.array(noisy), 0.0
    for group, (part, cost) in zip(groups, results, strict=True):
        image[group] = part
        total += cost
    return image, total


def _white_filter(shape: Shape, report: Callable[[], None]) -> CollaborativeFilter:
    """It filters the channels as their mean and their cosine differences."""
    return CollaborativeFilter(shape, report, dct_matrix(shape[0]) if shape[0] > 1 else None)


class _Series:
    """Thresholds in two bases by turns, and ends with a Wiener filter.

    Blocks are matched once only: matching on each iterate would amplify rounding errors.
    """

    def __init__(
        self, count: int, guide: Array | None, where: Mask | None, report: Callable[[], None]
    ) -> None:
        self._left, self._guide, self._where, self._report = count, guide, where, report
        self._active: Array | float = 1.0
        self._last: Array | None = None

    def __call__(self, noisy: Array, level: float) -> tuple[Array, float]:
        if self._last is None:
            self._match(noisy if self._guide is None else self._guide)
        self._left -= 1
        levels = level * self._active
        # Holes need every group. Otherwise the two halves take turns.
        some = self._filter.thinned(levels, self._left % 2) if self._where is None else levels
        image, cost = self._filter.threshold(noisy, some, "wavelet" if self._left % 2 else "dct")
        if not self._left:
            pilot = image if self._last is None else (image + self._last) / 2
            image, cost = self._filter.refit(noisy, pilot, 0.8 * levels)
        self._last = image
        return image, cost

    def _match(self, guide: Array) -> None:
        self._filter = _white_filter(guide.shape, self._report)
        if self._where is not None:
            self._active = (self._filter.block_means(self._where) > 0).astype(np.float32)
        self._filter.regroup(guide, self._active, _GROUP)


class _ShiftedSeries:
    """Matches blocks anew on a grid that moves each time, so that none keep to a codec's."""

    def __init__(self, report: Callable[[], None]) -> None:
        self._turn, self._report = 0, report

    def __call__(self, noisy: Array, level: float) -> tuple[Array, float]:
        down, across = (self._turn + 1) % 4, (3 * self._turn + 2) % 4
        self._turn += 1
        moved = np.pad(noisy, [(0, 0), (down, 0), (across, 0)], "symmetric")
        groups = _white_filter(moved.shape, self._report)
        levels = groups.thinned(level)
        groups.regroup(moved, levels, _GROUP // 2)
        moved, cost = groups.threshold(moved, levels)
        return moved[:, down:, across:], cost


class _Multiscale:
    """The two stages with a variance for each coefficient, and on several octaves.

    A share `coarse` of the lowest frequencies of each comes from the next.
    The rows of `mixing` make components with independent noises, whose spectra are `tables`.
    """

    def __init__(
        self, mixing: Array, tables: Array, coarse: float, linear: float, report: Callable[[], None]
    ) -> None:
        self._coarse, self._linear = coarse, linear
        noisy = tables.any(axis=(1, 2))
        self._to_components, self._to_channels = mixing[noisy], np.linalg.inv(mixing)[:, noisy]
        self._power, self._report = power_at(tables[noisy]), report

    def passes(self, noisy: Array, level: float, variance: Array | None, count: int) -> Passes:
        if not len(self._power):
            yield from ((noisy.copy(), 0.0) for _ in range(count))
            return

        def in_channels(noisy: Array, before: Array, after: Array) -> Array:
            return noisy + mix_channels(self._to_channels, after - before)

        components = by_rows(partial(mix_channels, self._to_components), noisy)
        for image, cost in self._from(0, components, level, variance, count):
            yield by_rows(in_channels, noisy, components, image), cost

    def _from(
        self, octave: int, noisy: Array, level: float, variance: Array | None, count: int
    ) -> Passes:
        """Denoise at this scale, and take the lowest frequencies from the next."""
        groups = CollaborativeFilter(noisy.shape, self._report, None, self._power, octave)
        passes = _two_stages(groups, noisy, level, variance, count, self._linear)

        def coarser() -> Array | None:
            if octave + 1 == _OCTAVES:
                return None
            # Not by `halved`, whose negative taps would take it below zero.
            smaller = None if variance is None else binned(variance)
            *_, (image, _) = self._from(octave + 1, halved(noisy), level, smaller, BM3D.stages)
            return image

        # Small octaves are mostly short steps that hold the GIL, and fit beside a large one.
        (image, cost), coarse = run_together(call, [(next, passes), (coarser,)])
        for _ in range(1, count):
            yield image, cost
            image, cost = next(passes)
        del passes  # Its pilot is large.
        if coarse is not None:
            image += doubled(self._coarse * (coarse - halved(image)), image.shape)
        yield image, cost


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
    spread = 1.0 if variance is None else np.sqrt(groups.block_means(variance[0]))
    levels = groups.thinned(level * spread)
    groups.regroup(noisy, levels, _GROUP, is_noisy=True)
    # Under coarse grain in colour, half the groups make as good a pilot, which matches no better.
    is_brief = count > 1 and linear > 0 and len(noisy) > 1
    first = levels.copy()
    if is_brief:
        first[1::2] = 0
    pilot, cost = groups.threshold(noisy, first, "wavelet")
    yield pilot, cost
    if count > 1 and not is_brief:
        # The pilot has lost faint detail that still tells blocks apart.
        groups.regroup(by_rows(lambda x, y: x + 0.3 * (y - x), pilot, noisy), levels, _GROUP)
    if count > 1 and linear:
        pilot = (1 - linear) * pilot
        pilot += correlated(noisy, math.sqrt(linear) * _BLUR, 1)
    for done in range(1, count):
        image, cost = groups.refit(noisy, pilot, levels)
        yield image, cost
        if done + 1 < count:
            pilot = pilot + (image - pilot) / (done + 1) ** 2
