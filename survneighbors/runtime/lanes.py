"""Vectors that live in SIMD registers, and bit counting, for compiled loops.

LLVM keeps a short array of accumulators in memory, and whether it vectorizes the loop over it
changes between releases. A value of these types is an LLVM vector, which it lowers to whatever
registers the processor has. `+`, `-` and `*` work lane by lane, with lanes or a scalar on the
right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

TILE = 32
"""Lanes of float32: the training rows that a search screens at once."""
BATCH = 8
"""Lanes of float64: the thresholds that one pass over a tree node scores."""


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = TILE if dtype == types.float32 else BATCH
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    blank = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, blank, ir.Constant(ir.VectorType(ir.IntType(32), lanes.count), None)
    )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    vector = context.get_value_type(Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes that begin at flat position `start` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, lanes), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Lanes of 0, of the dtype of the array `like`."""
    lanes = Lanes(like.dtype)
    return lanes(like), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _lanewise(build: Callable[..., Any], result: Any = None) -> Any:
    """An operation on lanes and a second operand, from a function that emits its instruction."""

    @intrinsic
    def operation(_: Any, lanes: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            right = _as_lanes(context, builder, arguments[1], other, lanes)
            return build(builder, arguments[0], right)

        return (result or lanes)(lanes, other), emit

    return operation


def _define_operator(symbol: Any, instruction: str) -> None:
    def build(builder: Any, left: Any, right: Any) -> Any:
        # Fused multiply-adds round differently by processor. float32 only screens, so it may.
        flags = ("contract",) if left.type.element == ir.FloatType() else ()
        return getattr(builder, instruction)(left, right, flags=flags)

    operation = _lanewise(build)

    @overload(symbol)
    def _(lanes, other):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda lanes, other: operation(lanes, other)) if isinstance(lanes, Lanes) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _gap(builder: Any, left: Any, right: Any) -> Any:
    integers = ir.VectorType(ir.IntType(32), TILE)
    bits = builder.bitcast(builder.fsub(left, right), integers)
    return builder.bitcast(builder.and_(bits, integers([0x7FFFFFFF] * TILE)), left.type)


def _bits_at_most(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<=", left, right), ir.IntType(TILE))
    return builder.zext(bits, ir.IntType(64))


larger = _lanewise(_larger)
gap = _lanewise(_gap)
"""The absolute difference, of float32 lanes."""
bits_at_most = _lanewise(_bits_at_most, types.int64)
"""One bit for each float32 lane, set where the lane is at most the second operand."""


def _one_if_at_least(builder: Any, left: Any, right: Any) -> Any:
    ones, none = left.type([1.0] * BATCH), ir.Constant(left.type, None)
    return builder.select(builder.fcmp_ordered(">=", left, right), ones, none)


one_if_at_least = _lanewise(_one_if_at_least)
"""1 in the float64 lanes that are at least the second operand, and 0 in the others."""


@intrinsic
def add_where(_: Any, sums: Any, chosen: Any, amount: Any) -> Any:
    """sums + chosen × amount. The lanes of `chosen` are 0 or 1, so fusing the two is exact."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        amounts = _as_lanes(context, builder, arguments[2], amount, sums)
        product = builder.fmul(arguments[1], amounts, flags=("contract",))
        return builder.fadd(arguments[0], product, flags=("contract",))

    return sums(sums, chosen, amount), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, words: builder.ctpop(words[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit."""

    def emit(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.cttz(words[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit
