"""Whether a picture's spectrum bears a kernel out.

A kernel is fitted to the strongest edges, and so may be a shape of the scene. A real blur also
marks the power of all else in the picture, with its fall and its dark lines. So each candidate is
asked to predict that power, as scene × |kernel|² + noise, with the scene and noise that suit it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, optimize

from napari_proximal._core import Array, run_together
from napari_proximal.restoration.physics.psf._grey import GreyImage
from napari_proximal.restoration.physics.psf._grid import laplacian_on, power_of

_SIDE, _MOST_WINDOWS = 64, 14
# The scene's power may vary with the direction by so many harmonics.
_HARMONICS = 6
# What a sharp scene may be: its slopes have a power that rises by at most this exponent, and its
# lens is a Gaussian of at most this width in pixels.
_STEEPEST_RISE, _ORDINARY_LENS = 0.5, 0.75
# Logarithms of power that differ by more than this count in ℓ¹: a brick wall has peaks of its own.
_KNEE = 0.1
# In levels of the least noise: about half the step of a JPEG's low frequencies.
_FLOOR = 4.0


class PowerSpectrum:
    """That of a picture's slopes, as a mean over windows wide enough for a kernel like `psf`.

    Only a `share` of the windows count: those with most of the detail that `psf` would remove.
    """

    def __init__(self, picture: GreyImage, psf: Array, share: float = 1.0) -> None:
        side = min(max(_SIDE, 2 * max(psf.shape)), (min(picture.values.shape) - 1) // 2 * 2)
        taper = np.hanning(side + 2)[1:-1].astype(np.float32)
        taper = np.outer(taper, taper) / np.square(taper).sum()
        self._smear = fft.irfft2(np.abs(fft.rfft2(taper, (2 * side, 2 * side))) ** 2)
        down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
        radius = np.hypot(down, across)
        self._band = band = (radius > 2.5 / side) & (radius < 0.5)
        radius, angle = radius[band], np.arctan2(down, across)[band]

        each, passed = _powers(picture, taper)[:, band], self._passed(psf)
        removed = each[:, passed <= np.median(passed)].mean(axis=1)
        broad = each[:, radius < 0.12].mean(axis=1)
        sharpness = (removed - 2 * np.quantile(removed, 0.25)) / (broad + removed + 1e-20)
        each = each[np.argsort(-sharpness)[: max(round(share * len(each)), 4)]]
        energies = each.mean(axis=1)
        # A few bright edges must not outvote the texture.
        power = np.average(each, 0, 1 / (energies + energies.mean() + 1e-20))
        white = laplacian_on((side, side))[band].astype(np.float64)
        # What lies under a codec's steps tells nothing. Added to both sides, this floor hides it.
        floor = (_FLOOR * picture.least_noise) ** 2 * white + 1e-20
        self._level, self._white, self._floor = np.log(power + floor), np.log(white), floor

        # The logarithms of the scene and the noise are sums of these rows.
        turns = 2 * np.outer(np.arange(1, _HARMONICS + 1), angle)
        trend, lens = [np.ones_like(radius), np.log(radius / 0.3)], -((2 * np.pi * radius) ** 2)
        self._scene = np.array([*trend, lens, *np.cos(turns), *np.sin(turns)])
        self._noise, self._shares = np.array(trend), 1 / radius / np.sum(1 / radius)

    def _passed(self, psf: Array) -> Array:
        """The logarithm of the kernel's power, smeared as the windows smear the picture's."""
        lags = fft.irfft2(np.abs(fft.rfft2(psf, self._smear.shape)) ** 2) * self._smear
        return np.asarray(np.log(np.maximum(fft.rfft2(lags).real[::2, ::2][self._band], 1e-9)))

    def misfit(self, psf: Array) -> float:
        """The mean error in the logarithm of the power. Low frequencies, being few, count more."""
        passed, count = self._passed(psf), len(self._scene)

        def cost(numbers: Array) -> tuple[float, Array]:
            scene = numbers[:count] @ self._scene + passed
            noise = numbers[count:] @ self._noise + self._white
            parts = np.exp(np.minimum([scene, noise], 300))
            total = parts[0] + parts[1] + self._floor
            errors = np.log(total) - self._level
            sizes = np.sqrt(errors**2 + _KNEE**2)
            pulls = parts * (self._shares * errors / (sizes * total))
            slopes = self._scene @ pulls[0], self._noise @ pulls[1]
            return float(self._shares @ (sizes - _KNEE)), np.concatenate(slopes)

        start = np.zeros(count + 2)
        start[0] = np.median((self._level - passed)[self._scene[1] < -1])
        start[count] = np.quantile(self._level - self._white, 0.1)
        bounds: list[tuple[float | None, float | None]] = [(None, None)] * len(start)
        bounds[1:3] = (None, _STEEPEST_RISE), (0, _ORDINARY_LENS**2)
        bounds[-1] = -3, 0  # Cameras and codecs leave less noise at high frequencies.
        return float(optimize.minimize(cost, start, jac=True, bounds=bounds, tol=1e-5).fun)


def _powers(picture: GreyImage, taper: Array) -> Array:
    """Of the slopes in each of some overlapping windows."""
    values, known, side = picture.values, picture.trusted, len(taper)
    rows, columns = (max(side // 3, (n - side) // _MOST_WINDOWS) for n in values.shape)
    if not known.all():  # The rim of a hole must not pass for a sharp edge.
        known = ndimage.gaussian_filter(ndimage.minimum_filter(known, 9), 2, output=np.float32)

    def along(axis: int) -> Array:
        slopes = (np.roll(values, -1, axis) - values) * known
        windows = sliding_window_view(slopes[:-1, :-1], taper.shape)[::rows, ::columns]
        return power_of(fft.rfft2(windows * taper))

    powers = run_together(along, [(0,), (1,)])
    return np.asarray(np.add(*powers).reshape(-1, side, side // 2 + 1))
