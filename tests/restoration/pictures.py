"""Small pictures and measures that the restoration tests share."""

import numpy as np
import skimage.data

GREY = skimage.data.camera()[100:196, 200:296].astype(np.float32)
COLOUR = skimage.data.astronaut()[330:395, 120:207].astype(np.float32)


def camera(size=96):
    """A crop with edges, flat sky and some texture, in 0..255."""
    return skimage.data.camera()[90 : 90 + size, 200 : 200 + size].astype(np.float32)


def astronaut(size=96):
    return skimage.data.astronaut()[60 : 60 + size, 170 : 170 + size].astype(np.float32)


def with_grain(image, sigma, seed=0):
    noise = np.random.default_rng(seed).standard_normal(image.shape)
    return (image + sigma * noise).astype(image.dtype)


def with_impulses(image, share, random_valued=False):
    rng = np.random.default_rng(1)
    wrong = rng.uniform(0, 255, image.shape) if random_valued else rng.choice([0, 255], image.shape)
    return np.where(rng.random(image.shape) < share, wrong, image).astype(image.dtype)


def with_photons(image, gain, offset=0.0):
    return (gain * np.random.default_rng(2).poisson(image / gain) + offset).astype(image.dtype)


def psnr(estimate, truth):
    return 10 * np.log10(255**2 / np.mean((np.asarray(estimate, float) - truth) ** 2))
