"""The wavelet filters on offer. PyWavelets supplies the numbers."""

from functools import cache

import numpy as np

from napari_proximal._core import Array, unknown_choice

NINE_SEVEN = "9/7"


@cache
def wavelet_names() -> tuple[str, ...]:
    """The orthogonal families of PyWavelets, and the 9/7 pair of JPEG 2000."""
    import pywt

    orthogonal = [
        name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)
    ]
    return (*orthogonal, NINE_SEVEN)


def wavelet_filters(name: str) -> tuple[Array, Array]:
    """The analysis filters and their duals, each as rows (low, high) to correlate with."""
    import pywt

    if name not in wavelet_names():
        raise ValueError(unknown_choice("wavelet", name, wavelet_names()))
    bank = np.array(pywt.Wavelet("bior4.4" if name == NINE_SEVEN else name).filter_bank)
    return bank[:2, ::-1], bank[2:]
