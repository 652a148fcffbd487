"""Speed of the frames, beside PyWavelets and the memory bus."""

from collections.abc import Callable

import numpy as np
import pywt
from curvelets.numpy import UDCT

from benchmarks._harness import best_time, table
from napari_proximal._core import in_parallel, thread_count
from napari_proximal.functions import subband_penalty
from napari_proximal.operators import frame_names, make_frame

LEVELS = 3


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape, np.float32)


def against_pywavelets(name: str, wavelet: str) -> list[str]:
    x = noise(1, 2048, 2048)
    peer = pywt.Wavelet("bior4.4" if wavelet == "9/7" else wavelet)

    def forward() -> list:
        if name == "wavelet":
            return pywt.wavedec2(x[0], peer, "periodization", LEVELS)
        return pywt.swt2(x[0], peer, LEVELS, trim_approx=True, norm=True)

    def inverse() -> np.ndarray:
        if name == "wavelet":
            return pywt.waverec2(nested, peer, "periodization")
        return pywt.iswt2(nested, peer, norm=True)

    frame = make_frame(name, x.shape, wavelet=wavelet, levels=LEVELS)
    c, nested = frame(x), forward()
    cells = [f"`{name}`", wavelet]
    for ours, theirs in ((lambda: frame(x), forward), (lambda: frame.synthesize(c), inverse)):
        our_time, their_time = best_time(ours, 5), best_time(theirs, 3 if name == "wavelet" else 2)
        cells += [
            f"{1e3 * our_time:.0f} ms ({1e3 * their_time:.0f})",
            f"**{their_time / our_time:.0f}×**",
        ]
    return cells


def copy_bandwidth() -> float:
    """Bytes read and written in a second by a plain copy on all cores, far beyond the caches."""
    source, target = noise(2**26), noise(2**26)

    def copy(start: int, stop: int) -> None:
        np.copyto(target[start:stop], source[start:stop])

    return (
        2 * source.nbytes / best_time(lambda: in_parallel(copy, source.size, work=source.size), 5)
    )


def bandwidth_rows(bandwidth: float) -> list[list[str]]:
    def row(label: str, traffic: int, work: Callable[[], object]) -> list[str]:
        rate = traffic / best_time(work, 4)
        return [label, f"{rate / 1e9:.1f} GB/s", f"{rate / bandwidth:.0%}"]

    def rows_of(name: str, wavelet: str | None, side: int) -> list[list[str]]:
        x = noise(1, side, side)
        frame = make_frame(name, x.shape, wavelet=wavelet, levels=1 if wavelet else None)
        c, label = frame(x), ", ".join(filter(None, [f"`{name}`", wavelet, f"{side}²"]))
        rows = [
            row(f"{label}: analysis", x.nbytes + c.nbytes, lambda: frame(x, c)),
            row(f"{label}: adjoint", x.nbytes + c.nbytes, lambda: frame.adjoint(c, x)),
        ]
        if name == "dct":
            penalty = subband_penalty(frame, "laplace", 0.1)
            rows.append(
                row("Soft threshold, into a new array", 2 * c.nbytes, lambda: penalty.prox(c, 1))
            )
            rows.append(row("Value of the ℓ¹ prior", c.nbytes, lambda: penalty(c)))
        return rows

    cases = [("wavelet", "haar", 4096), ("wavelet", "sym4", 4096), ("undecimated", "haar", 4096)]
    cases += [("undecimated", "db8", 4096), ("dct", None, 1024)]
    return [row for case in cases for row in rows_of(*case)]


def cost(name: str) -> list[str]:
    x = noise(1, 512, 512)
    frame = make_frame(name, x.shape)
    c = frame(x)
    time = best_time(lambda: frame.adjoint(frame(x, c)), 7)
    return [f"`{name}`", str(len(frame.subbands)), f"{c.size / x.size:.1f}", f"{1e3 * time:.1f} ms"]


def curvelet_row(shape: tuple[int, int]) -> list[str]:
    x = noise(1, *shape)
    frame, peer = make_frame("curvelet", x.shape), UDCT(shape, num_scales=LEVELS + 1)
    cells = ["{}×{}".format(*shape)]
    for trip in (lambda: frame.adjoint(frame(x)), lambda: peer.backward(peer.forward(x[0]))):
        cells.append(f"{1e3 * best_time(trip):.0f} ms, error {np.abs(trip() - x).max():.0e}")
    return cells


def run() -> str:
    cases = [("wavelet", wavelet) for wavelet in ("haar", "sym4", "9/7", "db8")]
    cases += [("undecimated", wavelet) for wavelet in ("haar", "sym4", "db8")]
    races = [against_pywavelets(*case) for case in cases]
    header = ["Frame", "Wavelet", "Analysis", "Faster by", "Inverse", "Faster by"]
    bandwidth = copy_bandwidth()
    print(f"Traffic on one level, against the {bandwidth / 1e9:.1f} GB/s of a plain copy:")
    print(table(["Kernel", "Traffic", "Share of the bandwidth"], bandwidth_rows(bandwidth)))
    costs = table(
        ["Frame", "Subbands", "Coefficients a pixel", "Analysis and adjoint"],
        map(cost, frame_names()),
    )
    return f"""## Speed of the frames

{LEVELS} levels of a 2048² float32 image, warm, best of several, allocating the result. In brackets,
PyWavelets (`wavedec2` with `periodization`, or `swt2`), which uses one core. We use
{thread_count()}.

{table(header, races)}

Each frame at its defaults, on 512²:

{costs}

Our curvelets beside the periodic ones of the `curvelets` package: there and back on values in
[0, 1], with no padding.

{table(["Size", "Ours", "`curvelets`"], map(curvelet_row, [(512, 512), (500, 333)]))}"""
