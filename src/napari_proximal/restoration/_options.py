"""The options that restoration tools share: how users see each."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from napari_proximal import functions, operators, solvers
from napari_proximal._core import Option
from napari_proximal.restoration import denoisers, priors
from napari_proximal.restoration.noise import NOISES

if TYPE_CHECKING:
    NoiseName: TypeAlias = str
else:
    NoiseName = Literal["auto", *NOISES]


def _for_noises(test: Callable[[Any], object]) -> tuple[str, tuple[str, ...]]:
    """The condition for a control that shows with "auto", and with the kinds that pass `test`."""
    return "noise", ("auto", *(name for name, kind in NOISES.items() if test(kind)))


# Between two noise levels. Its square must fit in float32, with room to spare.
_LARGEST_RATIO = 1e12


def solver_choices() -> list[str]:
    return ["auto", *solvers.solver_names()]


# Suggestions are lambdas, so that their packages load only when a menu or the help asks.
Boundary: TypeAlias = Annotated[
    Literal["auto", "reflect", "periodic"],
    Option(
        "Past the frame",
        "auto: the scene goes on, unknown, as in any real picture. reflect and periodic suit "
        "images that were blurred that way by a computer.",
        advanced=True,
    ),
]
Noise: TypeAlias = Annotated[
    NoiseName,
    Option(
        "Noise",
        "auto: measured on the image; gaussian if a level, a weight or another prior is given. "
        + " ".join(f"{name}: {kind.help}." for name, kind in NOISES.items()),
    ),
]
Sigma: TypeAlias = Annotated[
    float | None,
    Option(
        "Noise level",
        "The standard deviation of the noise, in the image's units (for impulse noise, that of "
        "the good pixels). Estimated if not given. Given alone, it means white noise.",
        minimum=0,
        only_if=_for_noises(lambda kind: kind.offers_sigma),
    ),
]
Smoothing: TypeAlias = Annotated[
    float,
    Option(
        "Smoothing",
        "Scales the estimated weight: below 1 keeps more detail, above 1 removes more noise. "
        "It has no effect when the weight is given.",
        minimum=0,
    ),
]
Prior: TypeAlias = Annotated[
    str,
    Option(
        "Prior",
        "What a clean image looks like. auto: the best pipeline. tv: flat areas with sharp "
        "edges. hessian: slopes, without staircases. The others are frames in which the image is "
        "sparse; join them with +.",
        advanced=True,
        suggestions=lambda: priors.prior_names(blurs=False),
    ),
]
BlurPrior: TypeAlias = Annotated[
    str,
    Option(
        "Prior",
        "What a sharp image looks like. auto: the best pipeline, and fluorescence for a stack. "
        "richardson-lucy: that method, accelerated and stopped early. Others are as in Denoise.",
        advanced=True,
        suggestions=lambda: priors.prior_names(blurs=True),
    ),
]
Steps: TypeAlias = Annotated[
    int | None,
    Option(
        "Steps",
        "How many accelerated Richardson-Lucy steps to take, unless a tolerance is given; 30 do "
        "the work of over 100 plain ones. Estimated if not given.",
        advanced=True,
        minimum=1,
        only_if=("prior", ("auto", "fluorescence", "richardson-lucy")),
    ),
]
Background: TypeAlias = Annotated[
    tuple[float, ...] | None,
    Option(
        "Background",
        "For each channel, the value where nothing shines. The result keeps it, and never goes "
        "below it. Estimated if not given.",
        advanced=True,
        only_if=("prior", ("auto", "fluorescence", "richardson-lucy")),
    ),
]
ChannelWeights: TypeAlias = Annotated[
    tuple[float, ...] | None,
    Option(
        "Weight of each band",
        "Each channel's weight as a multiple of weight. Estimated with the weight.",
        advanced=True,
        only_if=("prior", ("fluorescence",)),
    ),
]
Weight: TypeAlias = Annotated[
    float | None,
    Option(
        "Weight",
        "The weight of the prior against the data; larger is smoother. With the auto prior, the "
        "noise level that it removes. Estimated if not given.",
        advanced=True,
        minimum=0,
    ),
]
Form: TypeAlias = Annotated[
    Literal["analysis", "synthesis"],
    Option(
        "Form",
        "analysis penalises the frame coefficients of the image; synthesis builds the image from "
        "penalised coefficients.",
        advanced=True,
    ),
]
Potential: TypeAlias = Annotated[
    str,
    Option(
        "Potential",
        "The penalty on each coefficient; laplace is the ℓ¹ norm. tv and hessian also take huber, "
        "which spares gentle slopes, and gaussian, which is quadratic.",
        advanced=True,
        suggestions=lambda: functions.potential_names(),
    ),
]
Knee: TypeAlias = Annotated[
    float | None,
    Option(
        "Knee",
        "For tv and hessian: a difference t costs t²/(2·knee), up to the knee with huber and "
        "throughout with gaussian. In the image's units. Estimated if not given.",
        advanced=True,
        positive=True,
        only_if=("potential", ("huber", "gaussian")),
    ),
]
Denoiser: TypeAlias = Annotated[
    str | Callable[..., Any] | None,
    Option(
        "Denoiser",
        "The denoiser of the auto prior: a name, or in Python a function f(image, sigma). It "
        "removes white noise of that standard deviation from an image in the input's units and "
        "order of axes, of any size.",
        advanced=True,
        suggestions=lambda: denoisers.denoiser_names(),
        only_if=("prior", ("auto",)),
    ),
]
Fit: TypeAlias = Annotated[
    bool,
    Option(
        "Fit to the data",
        "Fit the potential's parameters, subband by subband, to a first restoration.",
        advanced=True,
    ),
]
FitTo: TypeAlias = Annotated[
    Any,
    Option(
        "Fit to an image",
        "A clean image of the same kind and units, of any size, to fit the potential's "
        "parameters to.",
        advanced=True,
        role="image",
    ),
]
Wavelet: TypeAlias = Annotated[
    str | None,
    Option(
        "Wavelet",
        "The filters of the wavelet and undecimated frames: an orthogonal family of PyWavelets, "
        "or 9/7.",
        advanced=True,
        suggestions=lambda: operators.wavelet_names(),
    ),
]
Levels: TypeAlias = Annotated[
    int | None,
    Option("Levels", "The number of scales of the frame.", advanced=True, minimum=1, maximum=12),
]
Varying: TypeAlias = Annotated[
    bool | None,
    Option(
        "Noise varies",
        "Measure the noise level place by place. If not given, the auto prior does so when the "
        "level clearly varies.",
        advanced=True,
        only_if=_for_noises(lambda kind: "varying" in {f.name for f in fields(kind)}),
    ),
]
ChannelNoise: TypeAlias = Annotated[
    tuple[float, ...] | None,
    Option(
        "Noise of each band",
        "Each channel's noise level as a multiple of sigma (for poisson, its gain as a multiple "
        "of gain); 0 is exact. If not given, the auto prior "
        "estimates them, and the others take them to be equal.",
        advanced=True,
        maximum=_LARGEST_RATIO,
        per_channel=True,
        only_if=("noise", ("auto", "gaussian", "uniform", "poisson")),
    ),
]
Correlated: TypeAlias = Annotated[
    bool | None,
    Option(
        "Coarse grain",
        "Whether the noise is correlated between pixels, as after demosaicing, JPEG, resampling "
        "or scanning, and so has its spectrum measured. If not given: when it clearly is.",
        advanced=True,
    ),
]
Spectrum: TypeAlias = Annotated[
    tuple[tuple[tuple[float, ...], ...], ...] | None,
    Option(
        "Noise spectrum",
        "For each row of channel_mixing, the noise's amplitude as a multiple of sigma: a table "
        "over 0, 1, 2, 4, 6, 8, 12 and 16 cycles in 32 pixels, down and across. Measured if not "
        "given.",
        advanced=True,
        maximum=_LARGEST_RATIO,
        per_channel=True,
    ),
]
NoiseCurve: TypeAlias = Annotated[
    tuple[tuple[tuple[float, ...], ...], ...] | None,
    Option(
        "Noise by brightness",
        "For each channel, pairs of a brightness and the factor on the noise level there. The "
        "brightness is the mean of the channels filtered together. Measured if not given.",
        advanced=True,
        per_channel=True,
    ),
]
Blend: TypeAlias = Annotated[
    tuple[tuple[tuple[float, ...], ...], ...] | None,
    Option(
        "Corrections",
        "For each channel and five scales: the share of lost detail to put back, and of ripples "
        "to take away. Chosen by a trial, unless a weight is given.",
        advanced=True,
        per_channel=True,
        only_if=("prior", ("auto",)),
    ),
]
Together: TypeAlias = Annotated[
    bool | None,
    Option(
        "Channels together",
        "Whether the auto prior may filter channels together, which suits colours but copies a "
        "little of one stain into another. If not given: those that show the same structures.",
        advanced=True,
    ),
]
ChannelMixing: TypeAlias = Annotated[
    tuple[tuple[float, ...], ...] | None,
    Option(
        "Channel mixing",
        "Rows that combine the channels into components with independent noises. Channels that "
        "no row links are filtered apart. Measured if not given.",
        advanced=True,
        per_channel=True,
    ),
]
Gain: TypeAlias = Annotated[
    float | None,
    Option(
        "Gain",
        "Image units for each photon: the variance is gain × (value − offset). Estimated if not "
        "given.",
        advanced=True,
        positive=True,
        only_if=("noise", ("poisson",)),
    ),
]
Offset: TypeAlias = Annotated[
    float | None,
    Option(
        "Offset",
        "The value of a pixel that saw no photon. Estimated if not given.",
        advanced=True,
        only_if=("noise", ("poisson",)),
    ),
]
Looks: TypeAlias = Annotated[
    float | None,
    Option(
        "Looks",
        "The equivalent number of looks of speckle: the squared mean over the variance of the "
        "intensity, on even ground. Estimated if not given.",
        minimum=0.1,
        only_if=("noise", ("speckle",)),
    ),
]
Radiometry: TypeAlias = Annotated[
    Literal["amplitude", "intensity", "decibels"] | None,
    Option(
        "Values are",
        "What a speckled image holds. Told from the shape of the noise if not given.",
        advanced=True,
        only_if=("noise", ("speckle",)),
    ),
]
SaltAndPepper: TypeAlias = Annotated[
    bool | None,
    Option(
        "Salt and pepper",
        "Whether only the darkest and the brightest value can be wrong, which lets the auto prior "
        "trust all other pixels. Estimated if not given.",
        advanced=True,
        only_if=("noise", ("impulse",)),
    ),
]
Contrast: TypeAlias = Annotated[
    float | None,
    Option(
        "Contrast",
        "The standard deviation of the image's values, which scales the steps of the auto prior "
        "and of the TV solvers. Measured if not given.",
        advanced=True,
        minimum=0,
        only_if=("prior", ("auto", "tv")),
    ),
]
Constrained: TypeAlias = Annotated[
    bool | None,
    Option(
        "Constrain the data",
        "Minimise the prior among images whose residual is within the radius, instead of "
        "weighing one against the other. If not given: when there is a radius, or uniform noise "
        "and no weight.",
        advanced=True,
        only_if=_for_noises(lambda kind: kind.norm),
    ),
]
Radius: TypeAlias = Annotated[
    float | None,
    Option(
        "Radius",
        "The largest norm of the weighted residual: ℓ² for gaussian noise, ℓ¹ for impulse, ℓ∞ "
        "for uniform. If not given, a little under the norm of the noise.",
        advanced=True,
        minimum=0,
        only_if=("constrained", (True,)),
    ),
]
WeightMap: TypeAlias = Annotated[
    Any,
    Option(
        "Weight map",
        "How far to trust each pixel, whose noise level is taken to be sigma / weight: 0 is "
        "unknown and infinity is exact.",
        advanced=True,
        role="map",
    ),
]
Lower: TypeAlias = Annotated[
    float | None,
    Option("Lowest value", "A lower bound on the result; 0 keeps it positive.", advanced=True),
]
Upper: TypeAlias = Annotated[
    float | None, Option("Highest value", "An upper bound on the result.", advanced=True)
]
Spacing: TypeAlias = Annotated[
    tuple[float, ...] | None,
    Option(
        "Voxel spacing",
        "The distance between samples along each axis (planes, rows, columns), for the tv and "
        "hessian priors. Only the ratios matter.",
        advanced=True,
    ),
]
Solver: TypeAlias = Annotated[
    str,
    Option(
        "Solver",
        "The algorithm; auto picks the fastest that applies.",
        advanced=True,
        suggestions=solver_choices,
    ),
]
