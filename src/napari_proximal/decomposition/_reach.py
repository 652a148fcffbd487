"""How far around itself a tile of a decomposition must look."""

import math

from napari_proximal._core import NotTileableError, Settings, Tiling


def _check(settings: Settings) -> None:
    if settings["model"] == "meyer":
        raise NotTileableError(
            "Meyer's model has many equally good solutions, and neighbouring tiles would each "
            "choose their own. osher-sole-vese also separates oscillations, and can be tiled."
        )


def _reach(settings: Settings, dimensions: int, extent: float) -> float:
    if (weight := settings["weight"]) is None:
        raise NotTileableError(
            "At this texture amount a whole pattern is on the point of passing into the "
            "texture, and tiles would not agree on it. Change the amount, or give a weight."
        )
    beyond = {
        "rof": 128 * weight / extent,
        "tv-l1": 16 * weight,  # The weight is a size of detail.
        "div-l1": 16 * math.sqrt(weight),
        "osher-sole-vese": 4 * math.cbrt(100 * weight / extent),  # Falls as weight / distance³.
    }
    return 64 + beyond[settings["model"]]


TILED = Tiling(
    _reach,
    _check,
    # The search for an amount of texture wants wide patches, and still many.
    patches=lambda settings: (192, 10) if settings["weight"] is None else (96, 20),
    in_step=lambda settings, has_gaps: has_gaps or settings["model"] != "rof",
)
