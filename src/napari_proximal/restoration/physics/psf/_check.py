"""From whatever is given as a PSF to the kernel of a blur."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_proximal._core import Array, Shape, note, real_array, size_text
from napari_proximal.restoration.physics.psf._measured import mended
from napari_proximal.restoration.physics.psf._models import psf_from_model
from napari_proximal.restoration.physics.psf._optics import (
    is_optics,
    parse_optics,
    psfs_from_optics,
)


def check_psf(psf: Any, shape: Shape, *, may_move: bool = True) -> Array:
    """Return `psf` as a float64 kernel for an image of `shape`, which is (channels, *space).

    `psf` is an array, a model, or one of either for each channel. The kernel has one axis for each
    axis of space, after one for the channels if they differ. It sums to 1 so that the result keeps
    the image's units. Unless it `may_move`, a spot that is off centre stays so.
    """
    if psf is None:
        raise ValueError("No PSF was given. Pass an array, or a model such as 'gaussian:1.5'.")
    channels, space = shape[0], shape[1:]
    each = _by_channel(psf, shape)
    if len(each) not in (1, channels):
        raise ValueError(
            f"There are {len(each)} PSFs, but the image has {channels} channel"
            f"{'s' if channels > 1 else ''}. Give one PSF for all, or one for each."
        )
    if is_optics(psf):
        kernels = [_cut(_with_axes(kernel, space), _room(space)) for kernel in each]
    else:
        kernels = [_checked(one, space, may_move) for one in each]
    padded = same_size([kernel / kernel.sum() for kernel in kernels])
    is_shared = all(np.array_equal(padded[0], other) for other in padded[1:])
    return np.ascontiguousarray(padded[0] if is_shared else padded)


def psf_axes(psf: Any) -> int:
    """3 if a PSF, or one of a list, blurs across planes and so asks for a volume; else 2."""
    if is_optics(psf):
        return max(2, len(parse_optics(psf).get("spacing", ())))
    if isinstance(psf, str):
        return 3 if psf.strip().lower().startswith("gaussian") and psf.count(",") == 2 else 2
    if is_list(psf):
        return max(map(psf_axes, psf))
    return 3 if np.ndim(psf) >= 3 else 2


def psf_reach(psf: Any, dimensions: int) -> Shape:
    """The size of the kernel along each axis of a scene without bounds, whatever its channels."""
    space = (2**16,) * dimensions
    size = () if isinstance(psf, str) or is_list(psf) else np.shape(psf)
    count = len(_by_channel(psf, (min(size[:1] + size[-1:], default=1), *space)))
    return check_psf(psf, (count, *space)).shape[-dimensions:]


def same_size(kernels: Sequence[Array], axes: int | None = None) -> list[Array]:
    """Padded with zeros to one size along their last `axes`, each keeping its centre."""
    axes = axes or kernels[0].ndim
    size = np.max([kernel.shape[-axes:] for kernel in kernels], axis=0)
    padded = []
    for kernel in kernels:
        before = size // 2 - np.array(kernel.shape[-axes:]) // 2
        margins = np.transpose([before, size - before - kernel.shape[-axes:]]).tolist()
        padded.append(np.pad(kernel, [[0, 0]] * (kernel.ndim - axes) + margins))
    return padded


def is_list(psf: Any) -> bool:
    """Whether it is a list of PSFs, and not the rows of one."""
    if not isinstance(psf, list | tuple) or not psf:
        return False
    return any(isinstance(one, str | None) or is_list(one) or np.ndim(one) >= 2 for one in psf)


def _by_channel(psf: Any, shape: Shape) -> list[Any]:
    channels, ndim = shape[0], len(shape) - 1
    if is_optics(psf):
        return psfs_from_optics(psf, shape[1:], channels)
    if isinstance(psf, str):
        return [psf]
    if is_list(psf):
        sizes = {np.shape(one) for one in psf}
        is_planes = len(sizes) == 1 and len(np.shape(psf[0])) == 2
        if not (is_planes and (ndim == 3 or _is_grey(np.asarray(psf)))):
            return list(psf)
    kernel = real_array(psf, "PSF")
    kernel = kernel.squeeze() if kernel.ndim > ndim else kernel
    if kernel.ndim != ndim + 1:
        return [kernel]
    if _is_grey(kernel):
        return [kernel[..., 0]]
    if channels in (kernel.shape[0], kernel.shape[-1]):
        return list(np.moveaxis(kernel, 0 if len(kernel) == channels else -1, 0))
    if ndim == 2 and channels == 1:
        advice = "Pass its focal plane, or treat the image as a volume."
    else:
        advice = f"Pass one PSF for all channels, or one for each of the {channels}."
    raise ValueError(
        f"The PSF ({size_text(kernel.shape)}) has {kernel.ndim} axes, but the image "
        f"({size_text(shape[1:])}) has {ndim}. {advice}"
    )


def _is_grey(kernel: Array) -> bool:
    """Whether it is a grey picture that was saved as RGB(A)."""
    is_picture = kernel.ndim == 3 and kernel.shape[-1] in (3, 4)
    return is_picture and bool((kernel[..., :3] == kernel[..., :1]).all())


def _checked(psf: Any, space: Shape, may_move: bool) -> Array:
    if psf is None:  # A channel that is sharp.
        return np.ones((1,) * len(space))
    if is_optics(psf):
        return check_psf(psf, (1, *space))
    if isinstance(psf, str):
        if psf_axes(psf) > len(space):
            raise ValueError(
                f"The PSF {psf!r} has three widths, but the image is a plane. Give one or two, or "
                "treat the stack as a volume (--stack volume)."
            )
        kernel = _with_axes(psf_from_model(psf, len(space)), space)
        # Along an axis of one pixel, a model has nothing to blur.
        kernel = kernel.sum(tuple(np.flatnonzero(np.equal(space, 1))), keepdims=True)
        if any(np.greater(kernel.shape[-2:], space[-2:])):
            raise _too_large(kernel, space, "Choose a smaller one: its size is in pixels.")
        return _cut(kernel, _room(space))
    kernel = _with_axes(np.ma.filled(real_array(psf, "PSF").astype(np.float64), 0.0), space)
    if not np.isfinite(kernel).all():
        raise ValueError("The PSF has NaN or infinite values. Replace them with zero.")
    if not kernel.any():
        raise ValueError("The PSF is zero everywhere. Pass the image of a point of light.")
    kernel = mended(kernel / max(np.abs(kernel).max() / 1e100, 1), may_move=may_move)
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise ValueError(
            "The PSF sums to zero or less, so it is not a blur. Pass the image of a point of "
            "light, bright on a background of zero."
        )
    cut = _cut(kernel, _room(space))
    if cut.shape != kernel.shape:
        # A PSF has its brightness in the middle, and a picture has it all over.
        flat = _cut(kernel, (*kernel.shape[:-2], *cut.shape[-2:])) / kernel.max()
        is_spot = np.square(flat).sum() >= 0.98 * np.square(kernel / kernel.max()).sum()
        if not is_spot or cut.sum() <= 0 or _may_be_colour(space):
            raise _too_large(kernel, space, "Are the two layers swapped? If not, crop the PSF.")
        note(f"The PSF was cropped from {size_text(kernel.shape)} to {size_text(cut.shape)}.")
    return cut


def _room(space: Shape) -> Shape:
    """The largest kernel. It may be deeper than the stack: each plane lights all the others."""
    return (*(2 * n - 1 for n in space[:-2]), *space[-2:])


def _cut(kernel: Array, room: Shape) -> Array:
    sides = [k if k <= n else n - 1 + n % 2 for k, n in zip(kernel.shape, room, strict=True)]
    starts = [k // 2 - side // 2 for k, side in zip(kernel.shape, sides, strict=True)]
    return kernel[tuple(slice(a, a + side) for a, side in zip(starts, sides, strict=True))]


def _may_be_colour(space: Shape) -> bool:
    return len(space) == 3 and space[-1] <= 4


def _too_large(kernel: Array, space: Shape, advice: str) -> ValueError:
    if _may_be_colour(space):
        advice = "If its last axis holds colours, set channel_axis=-1."
    return ValueError(
        f"The PSF ({size_text(kernel.shape)}) is larger than the image ({size_text(space)}). "
        + advice
    )


def _with_axes(kernel: Array, space: Shape) -> Array:
    """Give `kernel` as many axes as `space`; a 2D kernel then acts on each plane of a volume."""
    if kernel.ndim == 0:
        raise ValueError(
            f"The PSF is the single number {kernel:g}. For a Gaussian of that width, "
            f"pass 'gaussian:{kernel:g}'."
        )
    if kernel.ndim > len(space):
        kernel = kernel.squeeze()
    if kernel.ndim > len(space):
        raise ValueError(
            f"The PSF ({size_text(kernel.shape)}) has {kernel.ndim} axes, but the image "
            f"({size_text(space)}) has {len(space)}. Pass its focal plane, or treat the image as a "
            "volume."
        )
    return kernel.reshape((1,) * (len(space) - kernel.ndim) + kernel.shape)
