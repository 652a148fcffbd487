"""The record of one run's options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from napari_proximal._core import Array

MAX_ITER = 2000


@dataclass(frozen=True)
class Model:
    """The noise, the prior and the solver of one run. None is still to be estimated."""

    noise: str = "gaussian"
    sigma: float | None = None
    smoothing: float = 1.0
    prior: str = "auto"
    weight: float | None = None
    denoiser: Callable[[Array, float], Any] | None = None
    form: Literal["analysis", "synthesis"] = "analysis"
    potential: str = "laplace"
    knee: float | None = None
    fit: bool = False
    fit_to: Any = None
    wavelet: str | None = None
    levels: int | None = None
    varying: bool | None = False
    channel_noise: tuple[float, ...] | None = None
    correlated: bool | None = None
    spectrum: tuple[Any, ...] | None = None
    noise_curve: tuple[Any, ...] | None = None
    together: bool | None = None
    channel_mixing: tuple[Any, ...] | None = None
    gain: float | None = None
    offset: float | None = None
    looks: float | None = None
    radiometry: str | None = None
    salt_and_pepper: bool | None = None
    density: float = 0.0
    contrast: float | None = None
    constrained: bool | None = None
    radius: float | None = None
    gamma: float = 1.0
    psf_error: float | None = None
    lower: float | None = None
    upper: float | None = None
    steps: int | None = None
    background: tuple[float, ...] | None = None
    channel_weights: tuple[float, ...] | None = None
    spacing: tuple[float, ...] | None = None
    solver: str = "auto"
    tol: float | None = None
    max_iter: int = MAX_ITER
    channel_axis: int | None = None  # Of `fit_to`, the one array here in the user's layout.
    is_convex: bool = True  # Whether the prior is. Checking the model settles it.
    # The options that the tool has, and so may find in its settings.
    offered: frozenset[str] = frozenset({"prior", "weight", "sigma"})

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Pick the model's options from a tool's arguments or settings."""
        known = {f.name: options[f.name] for f in fields(cls) if f.name in options}
        return cls(**known, offered=frozenset(known))

    def settings(self) -> dict[str, Any]:
        """The values of the options that the tool has."""
        names = self.offered - ({"denoiser"} if self.denoiser is None else set())
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name in names}

    @property
    def is_fitted(self) -> bool:
        return self.fit or self.fit_to is not None

    @property
    def frame_options(self) -> list[str]:
        """The options that are set, among those that only frames have."""
        wishes = {
            'form="synthesis"': self.form == "synthesis",
            "fit": self.is_fitted,
            "wavelet": self.wavelet is not None,
            "levels": self.levels is not None,
        }
        return [name for name, is_set in wishes.items() if is_set]

    @property
    def has_potential(self) -> bool:
        """Whether the penalty is other than a norm, and so has a scale."""
        return self.potential != "laplace"

    @property
    def is_spaced(self) -> bool:
        return self.spacing is not None and len(set(self.spacing)) > 1

    @property
    def relative_spacing(self) -> list[float] | None:
        return None if self.spacing is None else [h / min(self.spacing) for h in self.spacing]

    @property
    def follows_noise(self) -> bool:
        """Whether the noise of each place and channel is measured unasked."""
        return not self.is_convex and self.denoiser is None

    @property
    def lacks_sigma(self) -> bool:
        """Whether the noise level is not given, and the run has a use for it."""
        strength = self.radius if self.constrained else self.weight
        has_use = not self.is_convex or self.has_potential or self.is_fitted or self.varying
        return self.sigma is None and (strength is None or bool(has_use))
