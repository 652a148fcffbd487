"""The options of blind deblurring, and what it finds before the solving starts."""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_proximal._core import Array, Callback, Option, Settings, Shape, note
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration.physics.psf import BlurKind, estimate_psf

Psf: TypeAlias = Annotated[
    Any,
    Option(
        "PSF",
        "The image of a point: an array, a model such as 'gaussian:1.5', 'disc:3', 'motion:9,30', "
        "'airy:2' or 'widefield:na=1.4,wavelength=0.52,spacing=0.2/0.1/0.1', or one for each "
        "channel. If not given, it is estimated from the image.",
        role="psf",
    ),
]
Kind: TypeAlias = Annotated[
    BlurKind,
    Option(
        "Kind of blur",
        "What a PSF that is estimated may be. shake: any shape. defocus: a disc. soft: a Gaussian. "
        "auto tells them apart, and leaves a sharp image so.",
        advanced=True,
    ),
]
Size: TypeAlias = Annotated[
    int | None,
    Option(
        "Largest blur",
        "The most pixels that an estimated PSF may span. If not given, its size is estimated too.",
        advanced=True,
        minimum=3,
    ),
]
Region: TypeAlias = Annotated[
    tuple[float, ...] | None,
    Option(
        "Region of the estimate",
        "Estimate the PSF from these pixels alone: top, left, bottom, right.",
        advanced=True,
    ),
]
Gamma: TypeAlias = Annotated[
    float | None,
    Option(
        "Gamma",
        "The light is this power of the values: up to 2.2 for a photograph, 1 for raw data. If not "
        "given, it is estimated along with a PSF, and else is 1. It needs the auto prior.",
        advanced=True,
        minimum=1,
        maximum=3,
    ),
]
Saturation: TypeAlias = Annotated[
    float | None,
    Option(
        "Saturation",
        "Values from this one up are clipped highlights, and are left out of the fit; 0 leaves "
        "none out. If not given, it is estimated along with a PSF, and else is 0.",
        advanced=True,
        minimum=0,
    ),
]
Error: TypeAlias = Annotated[
    float | None,
    Option(
        "Error of the PSF",
        "The misfit that an inexact PSF leaves, in the image's units. The estimated weight takes "
        "it as more noise. If not given, it is estimated along with a PSF, and else is 0.",
        advanced=True,
        minimum=0,
    ),
]


def survey(
    read: Callable[..., Array], shape: Shape, settings: Settings, on_step: Callback | None
) -> dict[str, Any]:
    """The PSF of a scene and what goes with it, of which `read` gives any window."""
    psf, gamma, saturation = (settings[name] for name in ("psf", "gamma", "saturation"))
    error, more = settings["psf_error"], dict[str, Any]()
    has_gamma = gamma not in (None, 1)
    if (psf is None or has_gamma) and choose_prior(settings, shape).is_convex:
        if has_gamma:
            raise ValueError(
                "A gamma needs the auto prior and a 2D image. For another, raise the image to that "
                "power first."
            )
        gamma = 1.0
    if psf is None:
        found = estimate_psf(
            read,
            shape,
            kind=settings["blur"],
            size=settings["psf_size"],
            region=settings["psf_region"],
            gamma=gamma,
            saturation=saturation,
            on_step=on_step,
        )
        psf, gamma, saturation = found.psf, found.gamma, found.saturation
        error = found.error if error is None else error
        # Texture under a blur that is not known exactly looks just like correlated noise.
        if settings["correlated"] is None and settings["spectrum"] is None:
            more["correlated"] = False
        if saturation and settings["saturation"] is None:
            note(f"Saturated highlights, from {saturation:.4g} up, were left out of the fit.")
    levels = {"saturation": saturation or 0.0, "psf_error": error or 0.0}
    return {"psf": psf, "gamma": gamma or 1.0} | levels | more


def completed(values: Array, weights: Array | None, settings: Settings) -> dict[str, Any]:
    """As `survey`, for an image in memory."""

    def read(*window: slice) -> Array:
        part = values[:, *window]
        return part if weights is None else np.where(weights[:, *window] > 0, part, np.nan)

    return survey(read, values.shape, settings, settings["on_step"])
