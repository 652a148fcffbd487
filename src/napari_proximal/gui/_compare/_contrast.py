"""One contrast for two layers."""

from typing import Any

from napari_proximal.gui._layers import Overrides


def have_like_ranges(first: Any, second: Any) -> bool:
    """Whether one contrast can show both layers: bytes beside values in [0, 1] cannot."""
    lows, highs = zip(first.contrast_limits, second.contrast_limits, strict=True)
    return bool(min(highs) - max(lows) > 0.1 * (max(highs) - min(lows)))


class ContrastLink:
    """Gives two layers the span of their limits and the first's gamma; each then follows."""

    def __init__(self, first: Any, second: Any) -> None:
        self._layers = first, second
        self._overrides = Overrides()
        self._copying = False
        for layer in self._layers:
            # Limits first: setting them may widen the range.
            self._overrides.remember(layer, "contrast_limits", "contrast_limits_range", "gamma")
            layer.events.contrast_limits.connect(self._follow)
            layer.events.gamma.connect(self._follow)
        lows, highs = zip(first.contrast_limits, second.contrast_limits, strict=True)
        first.contrast_limits = min(lows), max(highs)
        self._copy(first, second)

    def release(self) -> None:
        for layer in self._layers:
            layer.events.contrast_limits.disconnect(self._follow)
            layer.events.gamma.disconnect(self._follow)
        self._overrides.restore()

    def _follow(self, event: Any) -> None:
        if not self._copying:
            self._copy(*self._layers[:: 1 if event.source is self._layers[0] else -1])

    def _copy(self, leader: Any, follower: Any) -> None:
        self._copying = True
        try:
            follower.contrast_limits = leader.contrast_limits
            follower.gamma = leader.gamma
        finally:
            self._copying = False
