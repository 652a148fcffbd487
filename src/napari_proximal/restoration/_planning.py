"""What can be told about a restoration without running it: its estimates and its solvers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, check_image, describe
from napari_proximal.operators import Blur, Diagonal, Operator
from napari_proximal.restoration._checks import check_model, sample_weights
from napari_proximal.restoration._deblur import deblur
from napari_proximal.restoration._denoise import denoise
from napari_proximal.restoration._model import Model
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration._restore import complete
from napari_proximal.restoration.noise import Survey
from napari_proximal.restoration.priors import prior_of
from napari_proximal.restoration.psf import check_psf
from napari_proximal.solvers import applicable_solvers

_TOY = (1, 64, 64)


def estimate_settings(
    tool_name: str, image: Any, psf: Any = None, **options: Any
) -> dict[str, Any]:
    """The settings that denoise or deblur would report for `image`, without the solving."""
    tool = describe({"denoise": denoise, "deblur": deblur}[tool_name])
    given = {p.name: p.check(options.get(p.name, p.default)) for p in tool.options}
    checked = check_image(image, given["channel_axis"])
    values, shape = checked.values, checked.values.shape
    weights = sample_weights(checked, given["weight_map"])
    if tool_name == "deblur":
        blur = Blur(check_psf(psf, shape), shape, given["boundary"])
        data = observe(values, blur, blur.extend(values), weights)
    else:
        data = observe(values, None, None, weights)
    return given | complete(check_model(Model.of(given), data.guess.shape), Survey(data)).settings()


def fits_exactly(tool_name: str, options: Mapping[str, Any]) -> bool:
    """Whether the data is a constraint, rather than a term that a weight balances."""
    return tool_name in ("inpaint", "zoom") and options.get("sigma", 0) == 0


def solvers_for(tool_name: str, options: Mapping[str, Any]) -> list[str]:
    """The solvers that accept these options, found on a small problem of the same kind."""
    operator = _toy_operator(tool_name, options)
    guess = np.random.default_rng(0).uniform(1, 2, operator.input_shape if operator else _TOY)
    values = operator(guess) if operator else guess
    model = replace(Model.of(options), spacing=None, channel_noise=None, levels=None)
    if tool_name == "dequantize" and model.constrained:
        model = replace(model, noise="uniform")
    if fits_exactly(tool_name, options):
        model = replace(model, constrained=True, weight=None)
    # Any named solver makes the auto prior a convex one.
    model = check_model(replace(model, solver="primal-dual"), guess.shape)
    data = observe(
        values,
        operator,
        guess if operator else None,
        _toy_weights(tool_name, options, values.shape),
    )
    prior: Any = prior_of(replace(model, weight=0.1, radius=0.1, sigma=0.1))
    return list(applicable_solvers(prior.formulate(data).problem))


def _toy_operator(tool_name: str, options: Mapping[str, Any]) -> Operator | None:
    """An operator with the properties that solvers look for in this tool's."""
    if tool_name in ("denoise", "inpaint"):
        return None
    if tool_name in ("zoom", "dequantize") and options.get("psf") is None:
        return Diagonal(np.ones(_TOY, bool))
    return Blur(np.full((3, 3), 1 / 9), _TOY, options.get("boundary", "auto"))


def _toy_weights(tool_name: str, options: Mapping[str, Any], shape: Shape) -> Array | None:
    if tool_name == "inpaint":
        return np.resize([0.0, 1.0], shape)
    if (given := options.get("weight_map")) is None:
        return None
    # With no more than a mark that there is a map, it may hold anything.
    kinds = [0, np.inf] if np.ndim(given) == 0 else [x for x in (0, np.inf) if np.any(given == x)]
    return np.resize([1.0, 2.0, *kinds], shape)
