"""Moving numbers between the lanes of LLVM vectors, for the instructions that kernels add."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from llvmlite import ir

_INDEX = ir.IntType(32)
FIRST_LANE = _INDEX(0)


def pick(builder: Any, vector: Any, lanes: Iterable[int], second: Any = None) -> Any:
    """A vector of these lanes of `vector`. Those past its end are read from `second`."""
    return builder.shuffle_vector(vector, vector if second is None else second, _mask(*lanes))


@cache  # llvmlite takes long to make and print one.
def _mask(*lanes: int) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)


def spread(builder: Any, number: Any, count: int) -> Any:
    """A vector that holds `number` in each of `count` lanes."""
    zero = ir.VectorType(number.type, count)(None)
    return pick(builder, builder.insert_element(zero, number, FIRST_LANE), [0] * count)
