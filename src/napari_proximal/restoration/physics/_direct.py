"""The image itself, perhaps under a mask."""

from dataclasses import dataclass

from napari_proximal.restoration.physics._base import Physics


@dataclass(frozen=True)
class Direct(Physics):
    """Each sample is a pixel. Those under a mask have a weight of 0."""

    @property
    def operator(self) -> None:
        return None
