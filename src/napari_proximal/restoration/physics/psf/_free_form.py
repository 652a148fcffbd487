"""A kernel of any shape, estimated from coarse to fine.

At each scale, two steps alternate (Xu, Zheng and Jia 2013; Anger, Facciolo and Delbracio 2019).
One finds the image with fewest edges that explains the picture: ‖k∗x − y‖² + λ‖∇x‖₀. The other
finds the kernel that turns those edges into the picture's. The kernel's support is cut to what it
uses and widened again at each scale, which is how its size is found.

Both steps work on a periodic grid wider than the picture. What was not seen there (the margin,
missing pixels, the excess of saturated ones) is filled with the last prediction.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from napari_proximal._core import Array, Shape, kernel, run_together
from napari_proximal.restoration.physics.psf._grey import GreyImage
from napari_proximal.restoration.physics.psf._grid import (
    around_origin,
    grid_for,
    laplacian_on,
    power_of,
    response_of,
    wrapped_smoothly,
)

_RATIO = math.sqrt(2)
# In pixels: the smallest picture, the most that one is shrunk, and the usual side of a window.
_SMALLEST, _MOST_SHRUNK, _WINDOW = 36, 16, 250
# A kernel this wide is only enlarged further: finer scales hold little but noise.
_WIDEST = 75
_ROUNDS, _LAST_ROUNDS = 6, 5
# The rest were chosen on Levin's shaken images and on simulated blurs of the classic
# photographs. The weight λ of an edge falls from the first round to the last.
_EDGE_WEIGHTS = 4e-3, 5e-4
# In variances of the noise. Under a lower weight, edges would fit the noise, and no blur be found.
_LEAST_EDGE_WEIGHT = 7
# The pull of faint kernel samples towards zero, at coarse scales and at the finest.
_SPARSITY, _LEAST_SPARSITY = (0.035, 0.25), 0.02
_SMOOTHNESS, _SMOOTHNESS_PER_NOISE = 0.04, 30
# The edges leave out texture, so the kernel that fits them sums to a little more than 1.
_LARGEST_SUM = 1.08
# Without the faint parts of a true kernel, a picture takes over this many times more edges.
_MORE_EDGES = 1.03


def free_form(picture: GreyImage, size: int | None = None) -> Iterator[tuple[float, Array]]:
    """The share of the work done and the kernel so far, at its scale; the last is the estimate.

    `size` is the most that its side may be.
    """
    shrunk = min(min(picture.values.shape) / _SMALLEST, _MOST_SHRUNK if size is None else size / 5)
    factors = _RATIO ** np.arange(max(int(math.log(shrunk, _RATIO) + 1e-9), 0), -1, -1)
    weights = np.geomspace(*_EDGE_WEIGHTS, len(factors) * _ROUNDS).reshape(-1, _ROUNDS).tolist()
    work = np.minimum(picture.values.size / factors**2, 2 * _WINDOW**2)
    done, noise = ((np.cumsum(work) - work) / work.sum()).tolist(), picture.noise()
    psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1), np.float32), 3), 0.5)
    for level, factor in enumerate(factors.tolist()):
        side = max(psf.shape)
        view = picture.shrunk(factor)
        limit = min(min(view.values.shape) / 2, (size or math.inf) / factor)
        sparsity = _SPARSITY[0] + (_SPARSITY[1] - _SPARSITY[0]) / factor**2
        psf = within(psf, max(int(limit - 1) // 2 * 2 + 1, 3))
        scale = _Scale(view, psf.shape, noise / factor)
        for weight in weights[level]:
            psf = scale.improved(psf, weight, sparsity)
            yield done[level], psf
        if factor == 1 or side > _WIDEST:
            psf = _without_ghosts(scale, scale.polished(psf))
            yield 1.0, _trimmed(_enlarged(psf, factor), 0)
            return
        psf = _trimmed(_enlarged(_pruned(psf), _RATIO), 3)


def refined(picture: GreyImage, psf: Array) -> Array:
    """The kernel of `picture`, from one that is near it."""
    psf = _trimmed(psf.astype(np.float32), 1)
    return _trimmed(_Scale(picture, psf.shape, picture.noise()).polished(psf), 0)


def _without_ghosts(scale: "_Scale", psf: Array) -> Array:
    """Its bright part alone, unless the rest saves edges: that may be an echo of the scene."""
    eight = np.ones((3, 3))
    labels = ndimage.label(psf > 0.2 * psf.max(), eight)[0]
    masses = np.bincount(labels.ravel(), psf.ravel())
    masses[0] = 0
    core = psf * ndimage.binary_dilation((masses > 0.25 * masses.max())[labels], eight)
    if core.sum() > 0.93:
        return psf
    most = _MORE_EDGES * scale.edge_count(psf)
    core = scale.polished(core / core.sum())
    return core if scale.edge_count(core) < most else psf


class _Scale:
    """One scale of the picture, for kernels of one shape.

    Of a large picture, only the best window of each half is used, each on a core of its own.
    """

    def __init__(self, picture: GreyImage, shape: Shape, noise: float) -> None:
        parts, side = [picture], max(_WINDOW, 9 * max(shape))
        if max(picture.values.shape) > 1.3 * side:
            parts = run_together(GreyImage.best_part, [(half, side) for half in picture.halves()])
        self._grid = grid_for(np.max([part.values.shape for part in parts], axis=0).tolist(), shape)
        self._laplacian, self._noise = laplacian_on(self._grid), noise
        self._windows = [_Window(part, self._grid, self._laplacian) for part in parts]

    def improved(
        self, psf: Array, weight: float, sparsity: float, support: Array | None = None
    ) -> Array:
        """One round of the two steps."""
        grid, response = self._grid, response_of(psf, self._grid)
        weight = max(weight, _LEAST_EDGE_WEIGHT * self._noise**2)
        calls = [(window, response, weight) for window in self._windows]
        energies, products = zip(*run_together(_Window.spectra, calls), strict=True)
        energy, product = reduce(np.add, energies), reduce(np.add, products)
        if not energy.any():
            return psf
        # The misfit is the blurred texture that the edges leave out, and noise. Whiten it.
        whitening = 1 / (power_of(response) + 0.02 + 0.05 * self._laplacian)
        whitening /= float((energy * whitening).sum() / energy.sum())
        auto = around_origin(energy * whitening, grid, [2 * n - 1 for n in psf.shape])

        total, height = float(auto.max()), float(np.square(psf).sum())
        near = ndimage.gaussian_filter(psf, 0.8)
        pull = sparsity * total * height / (1 + near / (0.03 * near.max()))
        target = around_origin(product * whitening, grid, psf.shape) - pull
        if support is not None:
            target[~support] = -total
        smoothness = _SMOOTHNESS * total + _SMOOTHNESS_PER_NOISE * (self._noise / height) ** 2
        return _best_kernel(auto, target, smoothness, psf)

    def edge_count(self, psf: Array) -> int:
        """How many the kernel last fitted takes to explain the picture. The right one, fewest."""
        response = response_of(psf, self._grid)
        return sum(run_together(_Window.edge_count, [(one, response) for one in self._windows]))

    def polished(self, psf: Array) -> Array:
        """Fitted on its support without the pull that removed the haze, which dims faint parts."""
        support = ndimage.binary_dilation(_pruned(psf) > 0, np.ones((3, 3)))
        for _ in range(_LAST_ROUNDS):
            psf = self.improved(psf * support, _EDGE_WEIGHTS[1], _LEAST_SPARSITY, support)
        return _pruned(psf)


class _Window:
    """A part of the picture on its periodic grid."""

    def __init__(self, picture: GreyImage, grid: Shape, laplacian: Array) -> None:
        margins = [(0, m - n) for m, n in zip(grid, picture.values.shape, strict=True)]
        self._grid, self._laplacian = grid, laplacian
        self._filled = wrapped_smoothly(picture.values, grid)
        self._seen = np.pad(picture.trusted, margins)
        self._floor = np.where(np.pad(picture.saturated, margins), self._filled, -np.inf)
        self._pairs = np.array([self._seen & np.roll(self._seen, -1, axis) for axis in (0, 1)])
        self._slopes = np.array([np.roll(self._filled, -1, a) - self._filled for a in (0, 1)])

    def spectra(self, response: Array, weight: float) -> tuple[Array, Array]:
        """The power of the edges, and their cross spectrum with the picture's slopes."""
        edges = fft.rfft2(self._edges(response, weight))
        slopes = fft.irfft2(edges * response, self._grid, overwrite_x=True)
        np.copyto(slopes, self._slopes, where=self._pairs)
        return power_of(edges).sum(axis=0), (edges.conj() * fft.rfft2(slopes)).sum(axis=0)

    def edge_count(self, response: Array) -> int:
        return int(np.count_nonzero(self._edges(response, 1e-3).any(axis=0) & self._seen))

    def _edges(self, response: Array, weight: float) -> Array:
        """The gradient of the image with few edges, by half-quadratic splitting."""
        known, power = response.conj() * fft.rfft2(self._filled), power_of(response)
        image, edges = self._filled, np.empty((2, *self._grid), np.float32)
        coupling = 2 * weight
        while coupling < 30:
            spectrum = fft.rfft2(_keep_edges(image, np.float32(weight / coupling), edges))
            _solve(spectrum, known, power, self._laplacian, np.float32(coupling))
            image = fft.irfft2(spectrum, self._grid)
            coupling *= 2.5
        predicted = np.maximum(fft.irfft2(spectrum * response, self._grid), self._floor)
        self._filled = np.where(self._seen, self._filled, predicted)
        return edges


@kernel
def _solve(spectrum: Array, known: Array, power: Array, laplacian: Array, coupling: float) -> None:
    """From the spectrum of ∇*edges to that of the image, in place."""
    for i in range(len(spectrum)):
        pairs, given = spectrum[i].view(np.float32), known[i].view(np.float32)
        for j in range(power.shape[1]):
            share = np.float32(1) / (power[i, j] + coupling * laplacian[i, j])
            pairs[2 * j] = (given[2 * j] + coupling * pairs[2 * j]) * share
            pairs[2 * j + 1] = (given[2 * j + 1] + coupling * pairs[2 * j + 1]) * share


@kernel
def _keep_edges(image: Array, threshold: float, edges: Array) -> Array:
    """Put in `edges` the periodic gradient where its square passes `threshold`; return ∇*edges."""
    rows, columns = image.shape
    adjoint = np.empty_like(image)
    for i in range(-1, rows):  # The last row comes first too, since the first needs its edges.
        here, below = image[i], image[(i + 1) % rows]
        down, across, above, out = edges[0, i], edges[1, i], edges[0, i - 1], adjoint[i]
        for j in range(columns - 1):
            across[j] = here[j + 1] - here[j]
        across[-1] = here[0] - here[-1]
        for j in range(columns):
            slope = below[j] - here[j]
            kept = np.float32(slope * slope + across[j] * across[j] > threshold)
            down[j], across[j] = slope * kept, across[j] * kept
        out[0] = above[0] - down[0] + across[-1] - across[0]
        for j in range(columns - 1):
            out[j + 1] = above[j + 1] - down[j + 1] + across[j] - across[j + 1]
    return adjoint


def _best_kernel(auto: Array, target: Array, smoothness: float, start: Array) -> Array:
    """Minimise ½⟨k, auto∗k⟩ + ½·smoothness·‖∇k‖² − ⟨k, target⟩ for k ≥ 0 of bounded sum (FISTA)."""
    grid = auto.shape
    symbol = response_of(auto, grid).real + smoothness * laplacian_on(grid)
    step, counts = 1 / float(symbol.max()), np.arange(1, start.size + 1, dtype=np.float32)
    # At this size, a Fourier transform is several times faster as two products of matrices.
    down = fft.fft(np.eye(start.shape[0], dtype=np.float32), grid[0], axis=0)
    across = fft.rfft(np.eye(start.shape[1], dtype=np.float32), grid[1])
    up, back = down.conj().T, across.conj().T
    symbol[:, 1:] *= 2  # For the conjugate frequencies. The sides are odd.
    symbol, target = symbol * (step / auto.size), step * target
    psf, ahead, symbol = start, start, symbol.astype(np.complex64)
    for index in range(25 if start.size < 300 else 50):
        new = ahead + target
        new -= (up @ (down @ (ahead @ across) * symbol) @ back).real
        np.maximum(new, 0, out=new)
        if new.sum() > _LARGEST_SUM:
            excess = ((np.sort(new, axis=None)[::-1].cumsum() - _LARGEST_SUM) / counts).max()
            np.maximum(new - excess, 0, out=new)
        psf, ahead = new, new + index / (index + 3) * (new - psf)
    return np.asarray(psf / psf.sum()) if psf.any() else start


def _pruned(psf: Array) -> Array:
    """Without its faint samples and its light islands."""
    eight = np.ones((3, 3))
    labels = ndimage.label(psf > 0.05 * psf.max(), eight)[0]
    masses = np.bincount(labels.ravel(), psf.ravel())
    masses[0] = 0
    heavy = masses >= min(0.03 * masses.sum(), masses.max())
    psf = psf * ndimage.binary_dilation(heavy[labels], eight)
    return np.asarray(psf / psf.sum())


def _trimmed(psf: Array, margin: int) -> Array:
    """Cut to its support, then widened by `margin` to odd sides."""
    psf = psf[ndimage.find_objects((psf > 0).astype(np.uint8))[0]]
    return np.pad(psf, [(margin, margin + 1 - n % 2) for n in psf.shape])


def within(psf: Array, side: int) -> Array:
    """The heaviest part that has at most this side."""
    for axis, n in enumerate(psf.shape):
        if n > side:
            first = np.convolve(psf.sum(axis=1 - axis), np.ones(side), "valid").argmax()
            psf = psf.take(range(first, first + side), axis)
    return np.asarray(psf / psf.sum())


def _enlarged(psf: Array, factor: float) -> Array:
    if factor == 1:
        return psf
    sides = [int(n * factor) // 2 * 2 + 1 for n in psf.shape]
    axes = [
        (np.arange(m) - m // 2) / factor + n // 2 for m, n in zip(sides, psf.shape, strict=True)
    ]
    larger = ndimage.map_coordinates(psf, np.meshgrid(*axes, indexing="ij"), order=1)
    return np.asarray(larger / larger.sum())
