"""Finding ground that has not changed, however much of the rest has."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from napari_proximal._core import Array, Mask
from napari_proximal.change._filters import length, smooth, smooth_known
from napari_proximal.change.alignment import PairPatch
from napari_proximal.change.evidence._kinds import k_means
from napari_proximal.change.evidence._sampler import Sampler
from napari_proximal.change.evidence._tone import Tones, fit_tones
from napari_proximal.change.evidence._window import open_window

_PIXELS, _LEAST_PIXELS = 10_000, 200
# The share of the misfit that a fit to some of the ground must leave there, to be preferred.
_SAME_VALUES, _SAME_EDGES = 0.35, 0.7
# A large change: its least share of the ground, and its misfit over that of the rest.
_LARGE, _FAR = 0.2, 2.5


class Calm(NamedTuple):
    """Pixels of which most are unchanged, and the tones and the unit that are fitted to them."""

    draw: Sampler
    tones: Tones
    unit: float


def calm_ground(patches: list[PairPatch], draw: Sampler) -> Calm:
    """Any pixel will do, unless a large change has captured the fit.

    Ground with the same values on both dates, or else the same edges, is then far better matched
    by a fit of its own. Failing that, ground is left out that lost both its edges and its values.
    """
    soft = [[smooth_known(date, p.valid, 1.5) for date in (p.before, p.after)] for p in patches]

    def fitted(by: Sampler) -> Calm:
        return Calm(by, *fit_tones(*_drawn(patches, by), list(map(by, zip(*soft, strict=True)))))

    def preferred(chances: list[Array], share: float) -> Calm | None:
        if len(some := Sampler(chances, _PIXELS)) < _LEAST_PIXELS:
            return None
        own = fitted(some)
        left, usual = (one.unit * misfit(one.tones, patches, some) for one in (own, plain))
        return own if left < share * usual else None

    if ends := _keeping_both_ends([np.array([a.mean(0), b.mean(0)]) for a, b in soft], draw):
        return fitted(Sampler([p.valid & one for p, one in zip(patches, ends, strict=True)]))
    plain = fitted(draw)
    if len(patches[0].before) == len(patches[0].after):
        same = [p.valid & _has_same_values(*dates) for p, dates in zip(patches, soft, strict=True)]
        if draw(same).mean() > 0.1 and (found := preferred(same, _SAME_VALUES)):
            return found
    windows = [open_window(patch, plain.tones, 0, None) for patch in patches]
    agreement = [window.agreement() for window in windows]
    chances = [p.valid * np.maximum(one, 0) ** 3 for p, one in zip(patches, agreement, strict=True)]
    if found := preferred(chances, _SAME_EDGES):
        return found
    lost = _without_shared_edges(draw(np.vstack(w.soft) for w in windows).T, draw(agreement))
    if lost.mean() < _LARGE:
        return plain
    rest = fitted(draw.only(~lost))
    before, after = map(draw, zip(*soft, strict=True))
    left = length(rest.tones[0](before) - rest.tones[1](after))
    return rest if np.mean(lost & (left > _FAR * np.median(left[~lost]))) >= _LARGE else plain


def _without_shared_edges(looks: Array, agreement: Array) -> Mask:
    """The pixels of those clusters of `looks` in which the dates' gradients are unrelated.

    Near one pixel they agree or not by chance, but not over all the ground that looks alike.
    """
    clusters = vq(looks, k_means(looks, 8))[0]
    means = np.bincount(clusters, agreement)[clusters] / np.bincount(clusters)[clusters]
    best = np.percentile(means, 85)
    return (np.abs(means) < best / 4) & (best > 0.15)


def _keeping_both_ends(planes: list[Array], draw: Sampler) -> list[Mask] | None:
    """Ground that keeps its place in the range of brightness, if most does not.

    That needs much to be dark on both dates, and much bright: the control sets of Hall and others
    (1991). No change of tone keeps both ends and moves the median pixel by a third of the range.
    """
    values = draw(planes)
    low, high = np.percentile(values, (0.5, 99.5), axis=1)[..., None]
    extent = np.where(high > low, high - low, 1)
    first, second = places = (values - low) / extent
    least = min((places < 1 / 3).all(0).mean(), (places > 2 / 3).all(0).mean())
    if least < 0.1 or abs(np.median(second - first)) < 1 / 3:
        return None
    return [np.ptp((one - low[..., None]) / extent[..., None], axis=0) < 0.2 for one in planes]


def _has_same_values(before: Array, after: Array) -> Mask:
    """Where the dates differ by far less than they vary."""
    first, unit = before.mean(0), np.abs(before).max() or 1
    detail = smooth(np.abs(first - smooth(first, 4)) / unit, 4)
    return smooth(length((before - after) / unit), 4) < detail / 2


def _drawn(patches: list[PairPatch], draw: Sampler) -> tuple[Array, Array]:
    return draw(patch.before for patch in patches), draw(patch.after for patch in patches)


def misfit(tones: Tones, patches: list[PairPatch], draw: Sampler) -> float:
    """The median distance between the dates in these tones."""
    before, after = _drawn(patches, draw)
    return float(np.median(length(tones[0](before) - tones[1](after))))
