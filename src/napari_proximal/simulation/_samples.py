"""A sample for each restoration tool, in units of 0 to 255.

They are made from photographs that ship inside scikit-image's wheel, so they need no network.
"""

from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage, special
from skimage import data

from napari_proximal._core import Array, Mask, Shape
from napari_proximal.restoration import gaussian, motion
from napari_proximal.simulation._patterns import displacement_field, scratches


def _with_noise(image: Array, sigma: float, seed: int = 0) -> Array:
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def _camera() -> Array:
    return data.camera().astype(np.float32)


def clean_photo() -> Array:
    """An undamaged colour photograph."""
    return data.astronaut()


def noisy_photo() -> Array:
    """A colour photograph with Gaussian noise of level 20."""
    return _with_noise(clean_photo(), 20)


def blurred_photo() -> tuple[Array, Array]:
    """A photograph blurred by a shaking hand, and its PSF."""
    time = np.linspace(0, 1, 2000)
    path = np.array([9 * time**2 - 3 * np.sin(5 * time), 13 * time + 2.5 * np.sin(8 * time)])
    path -= path.mean(axis=1, keepdims=True)
    edges = np.arange(20) - 9.5
    psf = ndimage.gaussian_filter(np.histogram2d(path[0], path[1], bins=(edges, edges))[0], 0.5)
    psf = (psf / psf.sum()).astype(np.float32)
    # Cropped, so that the scene goes on past the frame as it does in a real photograph.
    return _with_noise(ndimage.convolve(_camera(), psf)[9:-9, 9:-9], 2), psf


def striped_photo() -> Array:
    """A photograph with an offset on each column, and streaks that fade in and out."""
    rng = np.random.default_rng(0)
    streaks = ndimage.gaussian_filter(rng.normal(size=(512, 512)), (50, 0.8))
    return _with_noise(_camera() + rng.normal(0, 9, 512) + 5 * streaks / streaks.std(), 2)


def textured_photo() -> Array:
    """Smooth shapes, each with a texture of its own: gravel, grass and two woven cloths."""
    rows, columns = np.indices((512, 512))
    gravel, grass = (
        np.pad(photo[::3, ::3] - photo.mean(), (0, 341), "symmetric")
        for photo in (data.gravel(), data.grass())
    )
    bent = columns + 12 * np.sin(rows / 40)
    image = 150 + 0.1 * (columns - rows) + 0.35 * gravel
    shapes = [
        (rows > 380 + 25 * np.sin(columns / 70), 70 + 0.45 * grass),
        (np.hypot(rows - 170, columns - 150) < 110, 205 + 25 * np.sin(1.6 * bent)),
        (
            (np.abs(rows - 250) < 150) & (np.abs(columns - 390 + 0.15 * (rows - 250)) < 75),
            95 + 35 * np.sin(1.3 * rows) * np.sin(1.3 * columns),
        ),
    ]
    for inside, fill in shapes:
        image = np.where(inside, fill, image)
    return image.astype(np.float32)


def scratched_photo() -> tuple[Array, Mask]:
    """A colour photograph with white scratches, and where they are."""
    image = data.chelsea().copy()
    missing = scratches(image.shape[:2], 0.12, np.random.default_rng(0))
    image[missing] = 255
    return image, missing


def small_photo() -> Array:
    """A colour photograph from a sensor with a third as many pixels each way."""
    blocks = clean_photo()[:510, :510].reshape(170, 3, 170, 3, 3)
    return blocks.mean(axis=(1, 3), dtype=np.float32)


def two_views() -> tuple[list[Array], list[Array]]:
    """One scene, smeared along each of two directions with unequal noise, and the two PSFs."""
    psfs = [motion(15, 0).astype(np.float32), motion(11, 70).astype(np.float32)]
    views = [
        _with_noise(ndimage.convolve(_camera(), psf)[8:-8, 8:-8], sigma, seed)
        for seed, (psf, sigma) in enumerate(zip(psfs, (2, 6), strict=True))
    ]
    return views, psfs


def scattered_samples() -> tuple[Array, Array, Shape]:
    """Values of a photograph at random places, their (row, column), and the shape of the grid."""
    image = ndimage.convolve(_camera(), gaussian(0.8, 0.8))[40:360:2, 130:450:2]
    positions = np.random.default_rng(0).uniform(0, np.subtract(image.shape, 1), (10_000, 2))
    values = ndimage.map_coordinates(image, positions.T, mode="reflect")
    return _with_noise(values, 1), positions, image.shape


def jittered_photo() -> tuple[Array, Array]:
    """A photograph from a vibrating sensor, and how far from its place each pixel was taken."""
    image = _camera()[40:360, 130:450]
    displacement = displacement_field(image.shape, 1.5, np.random.default_rng(0))
    taken = ndimage.map_coordinates(image, np.indices(image.shape) + displacement, mode="reflect")
    return _with_noise(taken, 2), displacement


def jpeg_photo() -> tuple[Array, bytes]:
    """A heavily compressed colour photograph: as it decodes, and its file."""
    file = BytesIO()
    Image.fromarray(clean_photo()).save(file, "JPEG", quality=12)
    return np.array(Image.open(file)), file.getvalue()


def slanted_edge() -> Array:
    """A tilted dark square, blurred by a Gaussian of width 1.8."""
    rows, columns = np.indices((256, 256)) - 127.5
    cosine, sine = np.cos(0.1), np.sin(0.1)
    axes = np.array([cosine * rows + sine * columns, cosine * columns - sine * rows])
    spread = np.sqrt(1.8**2 + 1 / 12)  # Each pixel also averages over its own area.
    inside = special.ndtr((70 - np.abs(axes)) / spread).prod(axis=0)
    return _with_noise(200 - 150 * inside, 2)
