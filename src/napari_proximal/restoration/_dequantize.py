"""Removing the artefacts of compression and of wavelet thresholding."""

import io
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from napari_proximal._core import (
    Array,
    ChannelAxis,
    Image,
    MaxIter,
    OnStep,
    Option,
    Settings,
    Tol,
    check_image,
    note,
    tool,
)
from napari_proximal.restoration import _options as shared
from napari_proximal.restoration._auto import choose_prior
from napari_proximal.restoration._checks import check_memory
from napari_proximal.restoration._methods import restoration_method
from napari_proximal.restoration._records import MAX_ITER, Restoration, SolverOptions
from napari_proximal.restoration._run import Run, solve_run
from napari_proximal.restoration._traits import solvers_for
from napari_proximal.restoration.codecs import (
    CORE,
    Basis,
    Cells,
    decoded_cells,
    find_basis,
    find_compression,
    find_step,
    find_threshold,
    jpeg_cells,
    middle,
    read_jpeg,
    rounding_error,
    wavelet_cells,
)
from napari_proximal.restoration.noise import Survey, noise_of
from napari_proximal.restoration.physics import Sampled, observe
from napari_proximal.restoration.priors import PlugAndPlay, Prior

_WAVELET_DAMAGE = ("damage", ("quantized", "thresholded"))


class _Compressed(NamedTuple):
    """The cells, how an image in them becomes the user's, and what was estimated on the way."""

    cells: Cells
    present: Callable[[Array], Array]
    settings: dict[str, Any]


def _of_the_problem(keywords: Settings) -> Settings:
    """The wavelet and its levels are the codec's, not the prior's. The cells are an ℓ∞ ball."""
    ball = {"noise": "uniform", "radius": 1.0, "weight": None}
    return {
        **keywords,
        "wavelet": None,
        "levels": None,
        **(ball if keywords.get("constrained") else {}),
    }


def _solvers(keywords: Settings) -> list[str]:
    return solvers_for(_of_the_problem(keywords), selects=True)


def _method(asked: Settings, used: Settings) -> str:
    codec = "JPEG" if used["damage"] == "jpeg" else f"{used['damage']} {used['wavelet']} wavelets"
    done = f"The artefacts of {codec} were removed, within the interval of each coefficient,"
    return restoration_method(done, asked, used, quality="quality", step="step")


@tool(method=_method, solvers=_solvers)
def dequantize(
    source: Annotated[
        Any,
        Option(
            "Source",
            "A JPEG file (a path, or its bytes), or an image that was not resized since.",
            role="source",
        ),
    ],
    *,
    damage: Annotated[
        Literal["auto", "jpeg", "quantized", "thresholded"],
        Option(
            "Damage",
            "jpeg: blocks and ringing. quantized: wavelet compression. thresholded: wavelet "
            "denoising. auto recognises each by the pattern that it leaves.",
        ),
    ] = "auto",
    smoothing: shared.Smoothing = 1.0,
    quality: Annotated[
        int | None,
        Option(
            "JPEG quality",
            "For a JPEG of which only the pixels are left; a file has its own tables. Estimated "
            "if not given.",
            minimum=1,
            maximum=100,
            only_if=("damage", ("jpeg",)),
        ),
    ] = None,
    step: Annotated[
        float | None,
        Option(
            "Step",
            "The quantisation step or the threshold, in the image's units. Estimated if not given.",
            positive=True,
            only_if=_WAVELET_DAMAGE,
        ),
    ] = None,
    wavelet: Annotated[
        str | None,
        Option(
            "Wavelet",
            "The basis in which the damage was done, such as 9/7 or db4. Found if not given.",
            advanced=True,
            only_if=_WAVELET_DAMAGE,
        ),
    ] = None,
    levels: Annotated[
        int | None,
        Option(
            "Levels",
            "The number of its scales. Found if not given.",
            advanced=True,
            minimum=1,
            only_if=_WAVELET_DAMAGE,
        ),
    ] = None,
    orient: Annotated[
        bool, Option("Turn upright", "Obey a JPEG file's orientation tag.", advanced=True)
    ] = True,
    prior: shared.Prior = "auto",
    denoiser: shared.Denoiser = None,
    weight: shared.Weight = None,
    form: shared.Form = "analysis",
    potential: shared.Potential = "laplace",
    knee: shared.Knee = None,
    constrained: Annotated[
        bool,
        Option(
            "Smoothest image",
            "Minimise the prior alone among the images that compress alike. It needs no weight, "
            "but flattens more than is true.",
            advanced=True,
        ),
    ] = False,
    channel_axis: ChannelAxis = None,
    solver: shared.Solver = "auto",
    tol: Tol = None,
    max_iter: MaxIter = MAX_ITER,
    on_step: OnStep = None,
) -> Restoration:
    """Remove the blocks and ringing that JPEG, wavelet compression or thresholding left.

    Each coefficient of the true image lies in a known interval, and so does that of the result.
    Within them, the default prior alternates between denoising and returning to the intervals.
    Other priors minimise ½‖Au − f‖² + weight·prior(u), where A is the codec's transform; or, if
    constrained, the prior alone (Weiss 2008). A file gives float32 grey or RGB, from 0 to 255.
    """
    keywords = _of_the_problem(locals())
    chosen, stopping = choose_prior(keywords, (1, 1, 1)), SolverOptions.of(keywords)
    if isinstance(source, io.IOBase):
        source = source.read()
    if isinstance(source, str | bytes | bytearray | os.PathLike):
        found = _from_file(source, damage, orient, chosen)
    else:
        checked = check_image(source, channel_axis, volumes=False)
        found = _from_pixels(checked, damage, quality, step, wavelet, levels)
    cells, present = found.cells, found.present

    of_codec = {"wavelet": wavelet, "levels": levels} | found.settings
    if weight is None and not constrained:
        chosen = choose_prior({**keywords, "weight": smoothing * cells.level}, (1, 1, 1))
    if isinstance(chosen, PlugAndPlay):
        image, history = cells.smooth(chosen, stopping, on_step, present)
        return Restoration(image, history, chosen.settings() | of_codec)
    weights = 1 / cells.radii if constrained else None
    physics = Sampled(cells.operator)
    survey = Survey(observe(cells.centres.copy(), physics, cells.decoded, weights))
    noise = noise_of({**keywords, "sigma": cells.level})
    result = solve_run(
        Run(noise, physics, chosen.completed(survey, noise, stopping), stopping),
        survey,
        present=lambda x: present(cells.nearest(x, 1.0 if constrained else CORE)),
        on_step=on_step,
    )
    result.settings.update(of_codec)
    return result


def _from_file(source: Any, damage: str, orient: bool, prior: Prior) -> _Compressed:
    if damage not in ("auto", "jpeg"):
        raise ValueError(f"A file is read as a JPEG. For {damage} wavelets, pass the array.")
    jpeg = read_jpeg(source)
    check_memory((len(jpeg.components), *jpeg.size), 4, prior, "Use a machine with more.")
    jpeg = jpeg if orient else jpeg._replace(orientation=1)

    def present(planes: Array) -> Array:
        pixels = jpeg.upright(jpeg.pixels(planes))
        return np.ascontiguousarray(pixels[0] if len(pixels) == 1 else np.moveaxis(pixels, 0, 2))

    return _Compressed(jpeg_cells(jpeg), present, {"damage": "jpeg"})


def _from_pixels(
    image: Image,
    damage: str,
    quality: int | None,
    step: float | None,
    wavelet: str | None,
    levels: int | None,
) -> _Compressed:
    if damage in ("auto", "jpeg") and (found := find_compression(image.values, quality)):
        note(f"The pixels are those of {found.summary()}.")
        cells, to_values = decoded_cells(image.values, found)
        of_jpeg = {"damage": "jpeg", "quality": found.quality if found.is_standard else None}
        return _Compressed(cells, lambda planes: image.restore(to_values(planes)), of_jpeg)
    if damage == "jpeg" or (damage == "auto" and quality):
        raise ValueError(
            "This image does not look like a decoded JPEG (grey or RGB, of 8 or 16 bits or from 0 "
            "to 1, not resized). Pass the JPEG file itself, or give its quality."
        )
    part, tiny = middle(image.values), rounding_error(image.values)
    basis = find_basis(part, tiny, wavelet)
    if basis is None and step is None:
        raise ValueError(
            "This image shows no trace of JPEG, or of quantised or thresholded wavelets; "
            "resizing hides them. Pass the JPEG file itself, give the step, or use Denoise."
        )
    basis = basis or Basis(wavelet or "9/7", "adapted", 4)
    basis = replace(basis, levels=levels or basis.levels)
    details = basis.details(part)
    lattice = None if damage == "thresholded" else find_step(details, tiny)
    if damage == "auto":
        damage = "quantized" if lattice else "thresholded"
    step = step or lattice or find_threshold(details, tiny)
    cells = wavelet_cells(basis.pad(image.values), basis, step, damage == "thresholded")
    rows, columns = (slice(basis.margin, basis.margin + side) for side in image.values.shape[1:])
    settings = {"damage": damage, "step": step, "wavelet": basis.wavelet, "levels": basis.levels}
    return _Compressed(cells, lambda x: image.restore(x[:, rows, columns]), settings)
