"""What can be told about a restoration without running it: its estimates and its solvers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_proximal._core.image import check_image
from napari_proximal._core.tool import describe
from napari_proximal.operators._blur import Blur
from napari_proximal.restoration._checks import check_model, sample_weights
from napari_proximal.restoration._deblur import deblur
from napari_proximal.restoration._denoise import denoise
from napari_proximal.restoration._estimates import complete
from napari_proximal.restoration._observation import observe
from napari_proximal.restoration._options import Model
from napari_proximal.restoration._psf import check_psf
from napari_proximal.restoration._terms import formulate
from napari_proximal.solvers._solve import applicable_solvers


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
    return given | complete(check_model(Model.of(given), data.guess.shape), data).settings()


def solvers_for(tool_name: str, options: Mapping[str, Any]) -> list[str]:
    """The solvers that accept these options, found on a small problem of the same kind."""
    shape = (1, 64, 64)
    values = np.linspace(1, 2, 64 * 64, dtype=np.float32).reshape(shape)
    weights = None
    if tool_name == "inpaint" or options.get("weight_map") is not None:
        weights = np.resize(np.float32([0, 1, 2]), shape)
    blur = None
    if tool_name not in ("denoise", "inpaint"):
        blur = Blur(np.full((3, 3), 1 / 9), shape, options.get("boundary", "auto"))
    data = observe(values, blur, None if blur is None else blur.extend(values), weights)
    plain = replace(Model.of(options), spacing=None, channel_noise=None, fit_to=None, levels=None)
    model = check_model(replace(plain, solver="primal-dual"), data.guess.shape)
    return list(applicable_solvers(formulate(replace(model, weight=0.1, radius=0.1), data).problem))
