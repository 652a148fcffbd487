"""The deblurring problem of Lauga et al. (2022), which two benchmarks solve."""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from skimage import data

from napari_proximal import functions as fn
from napari_proximal import operators as op
from napari_proximal.solvers import Problem, Term

WEIGHT = 3.5e-5
_PROFILE = np.exp(-(np.arange(-11, 12) ** 2) / (2 * 11**2))
PSF = np.outer(_PROFILE, _PROFILE) / _PROFILE.sum() ** 2
SETTING = (
    "scikit-image's Hubble deep field, in grey and enlarged; a 23-pixel Gaussian PSF with σ = 11 "
    "and reflected borders; noise 1e-3; the ℓ¹ norm of a full Haar decomposition with λ = 3.5e-5; "
    "float32; starting from the blurred image"
)


@dataclass(frozen=True)
class Deblurring:
    observed: np.ndarray
    levels: int
    problem: Problem


def deblurring(size: int = 2048) -> Deblurring:
    grey = Image.fromarray(data.hubble_deep_field()[:872, :872]).convert("F")
    scene = np.asarray(grey.resize((size, size), Image.Resampling.BICUBIC))[None] / 255
    blur, levels = op.Blur(PSF, scene.shape, "reflect"), size.bit_length() - 1
    noise = np.random.default_rng(0).standard_normal(scene.shape, np.float32)
    observed = blur(scene) + 1e-3 * noise
    basis = op.make_frame("wavelet", scene.shape, wavelet="haar", levels=levels)
    prior = Term(fn.subband_penalty(basis, "laplace", WEIGHT), basis)
    return Deblurring(observed, levels, Problem(Term(fn.SquaredDistance(observed), blur), prior))
