"""What the classifier sees: both dates and the evidence at several scales, in 8 bits.

Features describe cells of 2×2 pixels, so all sizes here are in cells. The first four are the
contrasts between neighbouring cells of each date, which also guide the smoothing of the votes.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_proximal._core import Array
from napari_proximal.change._filters import halve, length, links, slopes, smooth, spread
from napari_proximal.change._ticks import Tick
from napari_proximal.change.evidence import Planes, Window

_CONTRAST_LEVELS = 100  # To one deviation of a band.


def describe(window: Window, planes: dict[str, Planes], score: Array, tick: Tick) -> Array:
    """The uint8 (features, rows, columns) of a window, at half its resolution."""
    geometry = [halve(date) for date in window.geometry]
    contrasts = [_contrasts(date) for date in geometry]
    features = [_byte(_CONTRAST_LEVELS * plane) for pair in contrasts for plane in pair]
    colours = [_opponents(halve(date)) for date in (window.first, window.second)]
    for date in (0, 1):
        edges = halve(np.sqrt(window.edges[date]))
        for feature in _looks(colours[date], geometry[date], edges, contrasts[date]):
            tick()
            features.append(feature)
    for sigma in (1, 3):
        features += list(_signed(smooth(colours[1] - colours[0], sigma)))
    for plane in (*planes["level-lines"], *planes["colour"], planes["structure"][0]):
        tick()
        half = halve(plane)
        features += [_logarithm(smooth(half, sigma)) for sigma in (1, 3, 8)]
    half = halve(np.nan_to_num(score))
    features += [_byte(255 * smooth(half, sigma)) for sigma in (0, 4, 10)]
    return np.stack(features)


def automatic_score(samples: Array) -> Array:
    """The automatic score, which is among the features, of (samples, features)."""
    return samples[:, -3] / 255


def guide(features: Array, date: int) -> Array:
    """The links along which votes spread, if they are to follow the edges of `date`."""
    return links(features[2 * date : 2 * date + 2] / np.float32(_CONTRAST_LEVELS), 5, 0.4)


def _looks(colours: Array, geometry: Array, edges: Array, contrasts: Array) -> Iterator[Array]:
    """Colour and texture of one date."""
    for sigma in (0.5, 1.5, 4):
        yield from _signed(smooth(colours, sigma))
    yield from _signed(_opponents(geometry))
    yield from (_logarithm(smooth(edges, sigma)) for sigma in (0.75, 2, 5, 10))
    # Means that stop at edges look the same at the middle of a roof and at its eaves.
    for sigma, tolerance in ((4, 0.25), (12, 0.5)):
        strengths = links(contrasts, sigma, tolerance)
        yield from (_signed(spread(plane, strengths)) for plane in colours)
        yield _logarithm(spread(edges, strengths))
    light = colours[0]
    yield _signed(smooth(light, 10))
    for size in (3, 7):
        for extreme in (ndimage.minimum_filter, ndimage.maximum_filter):
            yield _signed(smooth(extreme(light, size), 1))
    down, across = slopes(light)
    moments = [light, light * light, across**2 - down**2, 2 * across * down, across**2 + down**2]
    for sigma in (1.5, 4):
        mean, square, straight, oblique, energy = smooth(np.stack(moments), sigma)
        yield _logarithm(np.sqrt(np.maximum(square - mean * mean, 0)))
        yield _byte(255 * np.sqrt(straight**2 + oblique**2) / (energy + 1e-4))


def _opponents(bands: Array) -> Array:
    """The brightness, then how far each band is from it."""
    light = bands.mean(0, keepdims=True)
    return light if len(bands) == 1 else np.concatenate([light, 3 * (bands - light)])


def _contrasts(bands: Array) -> Array:
    down = np.diff(bands, axis=1, append=bands[:, -1:])
    across = np.diff(bands, axis=2, append=bands[:, :, -1:])
    return np.stack([length(down), length(across)])


def _signed(values: Array) -> Array:
    return _byte(128 + 32 * values)


def _logarithm(values: Array) -> Array:
    return _byte(190 + 42 * np.log(np.maximum(values, 0) + 0.02))


def _byte(values: Array) -> Array:
    return np.clip(values, 0, 255).astype(np.uint8)
