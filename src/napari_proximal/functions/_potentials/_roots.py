"""The roots that proximity operators come down to, in forms that never cancel."""

import math

from napari_proximal._core import exact_kernel


@exact_kernel
def quadratic_root(b: float, c: float) -> float:
    """The y ≥ 0 with y² − b·y = c, for c ≥ 0."""
    radical = math.sqrt(b * b + 4 * c)
    return (b + radical) / 2 if b >= 0 else 2 * c / (radical - b)


@exact_kernel
def _cubic_share(q: float) -> float:
    """The v with v + q·v³ = 1: Cardano's difference of cube roots, as a quotient."""
    square = (math.sqrt(q / 4) + math.sqrt(q / 4 + 1 / 27)) ** (2 / 3)
    return 1 / (square + 1 / 3 + 1 / (9 * square))


@exact_kernel
def power_root(x: float, a: float, p: float) -> float:
    """The y ≥ 0 with y + a·yᵖ⁻¹ = x, for x ≥ 0, a ≥ 0 and p > 1."""
    if x == 0 or a == 0:
        return x
    if p == 2:
        return x / (1 + a)
    if p == 3:
        return 2 * x / (1 + math.sqrt(1 + 4 * a * x))
    if p == 4:
        return x * _cubic_share(a * x * x)
    if p == 3 / 2:
        return quadratic_root(-a, x) ** 2
    if p == 4 / 3:
        return (x / a * _cubic_share((x / a) ** 2 / a)) ** 3
    # With y = x·eᵗ, the logarithm of the left side is convex in t and nearly straight.
    shift = math.log(a) + (p - 2) * math.log(x)
    t = min(0.0, -shift / (p - 1))
    for _ in range(50):
        first, second = math.exp(t), math.exp(shift + (p - 1) * t)
        move = math.log(first + second) * (first + second) / (first + (p - 1) * second)
        t -= move
        if not move > 1e-9:
            break
    return x * math.exp(t)
