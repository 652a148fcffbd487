"""Quantiles by sorting, which NumPy vectorises. Its own take three to ten times as long."""

from typing import Any

import numpy as np

from napari_proximal._core import Array


def quantile(rows: Array, share: float | list[float]) -> Any:
    """Along the last axis, which must not be empty. Several shares give a new last axis."""
    ordered, place = np.sort(rows), np.multiply(share, rows.shape[-1] - 1)
    low, high = (ordered[..., at.astype(int)] for at in (np.floor(place), np.ceil(place)))
    return low + (high - low) * (place % 1).astype(rows.dtype)


def median(rows: Array) -> Any:
    ordered, count = np.sort(rows), rows.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
