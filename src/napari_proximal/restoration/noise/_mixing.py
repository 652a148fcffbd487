"""Which channels may be filtered together, and in which combinations.

Filtering channels together moves a little of each into the others. That restores the colours of a
photograph, but between stains it is false colocalisation.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array, Mask
from napari_proximal.restoration._channels import linked_groups, mix_channels
from napari_proximal.restoration._quantile import median
from napari_proximal.restoration.noise._blocks import dct_matrix
from napari_proximal.restoration.noise._cosines import RADIUS, Cosines
from napari_proximal.restoration.noise._survey import Survey

# Two channels are linked if the correlation of their detail, or else of their noise, reaches this.
# The second is the mark of a colour camera, whose channels are computed from one another.
_SHARED_DETAIL, _SHARED_NOISE = 0.65, 0.4
# The values in which spots are looked for.
_SAMPLED = 300_000


def covariance(values: Array, lowest: float, highest: float, blocks: Mask | None = None) -> Array:
    """Between the channels of (channels, 64, blocks), in a ring of frequencies."""
    ring = values.compress((lowest < RADIUS) & (highest > RADIUS), 1)
    ring = (ring if blocks is None else ring.compress(blocks, 2)).reshape(len(values), -1)
    return np.asarray(np.einsum("ik,jk->ij", ring, ring).astype(np.float64) / ring.shape[1])


def correlation(matrix: Array) -> Array:
    size = np.sqrt(np.maximum(np.diag(matrix), 1e-60))
    return np.asarray(matrix / np.outer(size, size))


def finest_covariance(fine: Cosines) -> Array:
    """That of the highest frequencies in the quieter half of the blocks, which is mostly noise."""
    energy = np.square(fine.values[:, (RADIUS > 0) & (RADIUS < 3)]).sum(axis=1)
    busyness = (energy / np.maximum(energy.mean(axis=1, keepdims=True), 1e-30)).sum(axis=0)
    return covariance(fine.values, 6, 11, busyness <= median(busyness))


def unpredicted_share(cosines: Cosines) -> float:
    """The share of a channel's amplitude in quiet blocks that the other channels cannot predict."""
    quiet = cosines.ranking.quietest(0.25)
    matrix = correlation(covariance(cosines.values.take(quiet, axis=-1), 1.2, 5))
    return float(np.sqrt(np.mean(1 / np.diag(np.linalg.inv(matrix + 1e-6 * np.eye(len(matrix)))))))


def sharing_groups(survey: Survey) -> list[Array]:
    """The sets of channels that show the same structures. All are one if there is no telling."""
    scales = survey.cosines(0), survey.cosines(1)
    if scales[1] is None and survey.data.weights is not None:
        # Scattered holes leave no whole block, and what they were filled with will do.
        return sharing_groups(Survey(replace(survey.data, weights=None)))
    if scales[0] is None or scales[1] is None:
        return [np.arange(len(survey.values))]
    noise, seen = finest_covariance(scales[0]), covariance(scales[1].values, 0, 3.2)
    finest = covariance(scales[0].values, 7, 11)
    np.fill_diagonal(seen, np.maximum(np.diag(seen - finest), 0.15 * np.diag(seen)))
    links = correlation(noise) >= _SHARED_NOISE
    for group in linked_groups(correlation(seen) >= _SHARED_DETAIL):
        # Colours and spectral bands come in threes or more. Two that are alike are two stains.
        is_open = len(group) > 2 and not links[np.ix_(group, group)].all()
        if is_open and not _has_own_spots(survey.values, group):
            links[np.ix_(group, group)] = True
    return linked_groups(links)


def _has_own_spots(values: Array, group: Array) -> bool:
    """Whether the other channels fail to predict many bright spots of one, and hardly a dark one.

    A stain only adds light. The colours of 18 photographs gave at most 4 bright spots to a dark.
    """
    planes = values.reshape(len(values), -1, *values.shape[-2:])
    side = math.isqrt(_SAMPLED // len(group))
    rows, columns = (slice(max(n - side, 0) // 2, (n + side) // 2) for n in planes.shape[2:])
    sample = planes[group, planes.shape[1] // 2, rows, columns].astype(np.float64)
    band = ndimage.gaussian_filter(sample, (0, 1, 1)) - ndimage.gaussian_filter(
        sample, (0, 2.5, 2.5)
    )
    band /= np.abs(band).max() or 1.0
    unmixing = np.linalg.pinv(np.einsum("ijk,ljk->il", band, band))
    for own in mix_channels(unmixing, band):
        limit = 4 * np.median(np.abs(own[::2, ::2])) / 0.6745
        bright, dark = (ndimage.label(sign * own > limit)[1] for sign in (1, -1))
        if bright > 7 * (dark + 3):
            return True
    return False


def plain_mixing(groups: list[Array]) -> Array:
    """In each group, the mean of its channels and their cosine differences."""
    matrix = np.zeros((sum(map(len, groups)),) * 2)
    for group in groups:
        matrix[np.ix_(group, group)] = dct_matrix(len(group))
    return matrix


def clearest_mixing(fine: Cosines, coarse: Cosines) -> Array:
    """Rows of unit norm whose noises are uncorrelated, from the one that shows the scene best.

    This is the maximum noise fraction transform (Green and others 1988). Scene that is left in the
    quiet blocks does not turn it, as long as it has the colours of the rest.
    """
    channels = len(fine.values)
    if channels == 1:
        return np.eye(1)
    quiet = coarse.ranking.quietest(0.25)
    blocks = coarse.values.take(quiet, axis=-1)
    energy = np.square(blocks[:, (RADIUS > 1.5) & (RADIUS < 6)]).mean(axis=(0, 1))
    noise = covariance(blocks / np.sqrt(energy + median(energy) + 1e-30), 1.5, 6)
    sizes, axes = np.linalg.eigh(correlation(noise))
    whiten = (axes / np.sqrt(np.maximum(sizes, 1e-4))).T / np.sqrt(np.diag(noise) + 1e-30)
    turn = np.linalg.eigh(whiten @ covariance(fine.values, 1.2, 11) @ whiten.T)[1]
    rows = turn.T[::-1] @ whiten
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], 1)
    return np.asarray(rows * np.sign(largest) / np.linalg.norm(rows, axis=1, keepdims=True))
