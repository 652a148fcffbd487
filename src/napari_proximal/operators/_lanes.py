"""Two vector instructions that numba cannot find by itself.

Both work on byte addresses, and take the type of the numbers from an array argument. LLVM cuts
the vectors to whatever width the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_proximal.operators._shuffles import pick, spread


def weighted_sum(lanes: int) -> Any:
    """Make `f(target, base, offsets, weights, first, last)`, for vectors of `lanes` numbers.

    It stores at `target` the sum over k in range(first, last) of weights[k] times the vector at
    base + offsets[k]. The sum stays in registers however many terms it has.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, base, _, _, first, last = args
        offsets, weights = (
            context.make_array(signature.args[k])(context, builder, args[k]).data for k in (2, 3)
        )
        vector = ir.VectorType(context.get_data_type(signature.args[3].dtype), lanes)
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, last, start=first) as loop:
            address = builder.add(base, builder.load(builder.gep(offsets, [loop.index])))
            weight = spread(builder, builder.load(builder.gep(weights, [loop.index])), lanes)
            term = builder.fmul(weight, _load(builder, address, vector), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        _store(builder, target, builder.load(total))

    def typer(
        _: Any, target: Any, base: Any, offsets: Any, weights: Any, first: Any, last: Any
    ) -> Any:
        whole = types.intp
        return types.void(whole, whole, offsets, weights, whole, whole), generate

    return intrinsic(typer)


def tile_transpose(side: int) -> Any:
    """Make `f(target, target_stride, source, source_stride, like)`, for a square tile.

    `side` is a power of two, and the numbers have the dtype of the array `like`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, target_stride, source, source_stride, _ = args
        vector = ir.VectorType(context.get_data_type(signature.args[4].dtype), side)

        def row(address: Any, stride: Any, k: int) -> Any:
            return builder.add(address, builder.mul(stride, stride.type(k)))

        rows = [_load(builder, row(source, source_stride, k), vector) for k in range(side)]
        half = side // 2
        riffles = [[start + k // 2 + k % 2 * side for k in range(side)] for start in (0, half)]
        # Each perfect shuffle rotates the bits of (row, column) by one.
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [pick(builder, a, riffle, b) for a, b in pairs for riffle in riffles]
        for k, values in enumerate(rows):
            _store(builder, row(target, target_stride, k), values)

    def typer(_: Any, target: Any, down: Any, source: Any, across: Any, like: Any) -> Any:
        whole = types.intp
        return types.void(whole, whole, whole, whole, like), generate

    return intrinsic(typer)


def _load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.inttoptr(address, vector.as_pointer()), align=4)


def _store(builder: Any, address: Any, values: Any) -> None:
    builder.store(values, builder.inttoptr(address, values.type.as_pointer()), align=4)
