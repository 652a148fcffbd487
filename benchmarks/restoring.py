"""Diagnose and Restore, told nothing, beside the tools that one who knew the damage would run."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import permutations
from time import process_time

import numpy as np

import napari_proximal as px
from benchmarks._damaged import damaged
from benchmarks._harness import psnr, table
from benchmarks._real import pairs

SIDE = 256
TOOLS: dict[str, Callable[..., px.Restoration]] = {
    "compression": px.dequantize,
    "hot pixels": partial(px.denoise, noise="outliers"),
    "stripes": px.destripe,
    "blur": px.deblur,
    "noise": px.denoise,
}
TWO_KINDS = (
    *(("blur", other) for other in ("noise", "compression", "stripes")),
    *((other, "noise") for other in ("compression", "hot pixels", "stripes")),
)
RECORDED = {"camera": 4, "phone": 4, "widefield": 4, "short-exposure": 1, "confocal": 1}
Case = tuple[np.ndarray, np.ndarray]


def shifted_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """Off the rim, and at the best shift of up to 2 pixels, which a blind estimate cannot know."""
    shifts = (np.roll(image, np.subtract(by, 2), (0, 1)) for by in np.ndindex(5, 5))
    return max(psnr(one[16:-16, 16:-16], truth[16:-16, 16:-16] / 1.0, 255) for one in shifts)


def fitted_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """After a gain and an offset, since some shots were scaled apart from their means."""
    line = np.polyfit(truth.ravel()[::7], image.ravel()[::7], 1)
    return psnr((image - line[1]) / line[0], truth)


def by_hand(image: np.ndarray, order: tuple[str, ...], known: dict) -> np.ndarray:
    """The result of these tools in turn; of those before, if one refuses what they left."""
    if order not in known:
        given = by_hand(image, order[:-1], known) if len(order) > 1 else image
        try:
            known[order] = TOOLS[order[-1]](
                given, channel_axis=-1 if given.ndim == 3 else None
            ).image
        except ValueError:
            known[order] = given
    return known[order]


def row(title: str, kinds: tuple[str, ...], cases: Iterable[Case], score: Callable) -> list:
    orders = [order for count in (1, 2) for order in permutations(kinds, count)]
    # What Deblur leaves is no longer a JPEG, nor striped, nor noisy in a way that a tool knows.
    orders = [order for order in orders if "blur" not in order[:-1]]
    scores, right, false = [], 0, 0
    for image, truth in cases:
        result = px.restore(image)
        found = {finding.kind for finding in result.findings if finding.step}
        right, false = right + (found == set(kinds)), false + bool(found - set(kinds))
        # The same steps by hand give the same pixels, as the tests hold.
        own = (finding.kind for finding in result.findings if finding.step)
        is_one_run = "blur" in found and len(result.steps) == 1
        ran = ("blur",) if is_one_run else tuple(own)
        known = {ran: result.image} if len(ran) == len(result.steps) else {}
        images = image, result.image, *(by_hand(image, order, known) for order in orders)
        scores.append([score(one, truth) for one in images])
    given, ours, *others = np.transpose(scores)
    best = max(others, key=np.mean)
    means = (f"{np.mean(x):.1f}" for x in (given, best, ours))
    line = [title, f"{right} of {len(ours)}", false, *means, f"{np.max(best - ours):.1f}"]
    print(line, np.round(best - ours, 1), flush=True)
    return line


def cpu_seconds(work: Callable, images: list[np.ndarray]) -> str:
    began = process_time()
    for image in images:
        work(image)
    return f"{(process_time() - began) / len(images):.1f}"


def run() -> str:
    rows = [row(kind.capitalize(), (kind,), damaged((kind,), SIDE), shifted_psnr) for kind in TOOLS]
    for kinds in TWO_KINDS:
        some = list(damaged(kinds, SIDE))[::4]
        rows.append(row(" and ".join(kinds).capitalize(), kinds, some, shifted_psnr))
    for name, every in RECORDED.items():
        rows.append(row(f"Recorded: {name}", ("noise",), list(pairs(name))[::every], fitted_psnr))
    clean, noisy, blurred = ([x for x, _ in damaged(k)] for k in ((), ("noise",), ("blur",)))
    noisy = noisy[::3]
    called_clean = sum(px.diagnose(image).is_clean for image in clean)
    times = [cpu_seconds(px.diagnose, images) for images in (noisy, blurred[1:3])]
    denoising = cpu_seconds(partial(px.denoise, channel_axis=-1), noisy)
    scene = cpu_seconds(px.diagnose, [np.tile(noisy[2], (14, 14, 1))])
    header = [
        "Damage",
        "Right findings",
        "With a false one",
        "Input",
        "By hand",
        "Restore",
        "Worst gap",
    ]
    return f"""## Restore

Mean PSNR in dB, on the middle {SIDE}² of clean photographs with simulated damage, and on
recorded noise. "By hand" is the best of the right tools, alone or in turn; the gap is its
greatest lead on one image. The limits of the findings were chosen on these images.

{table(header, rows)}

Undamaged and whole, {called_clean} of the 13 are called clean. At that size, in CPU time,
`diagnose` takes {times[0]} s under noise, where `denoise` takes {denoising} s. It takes
{times[1]} s under blur, and {scene} s on 64 megapixels."""
