"""A numba type that holds one float64 for each of `LANES` neighbouring cells, in registers.

Loops over arrays vectorize only when the compiler can rule out overlaps, and keep their sums in
memory. With this type a kernel says what it means, and LLVM maps it to the processor's own vectors.
Only `read` and `write` mind the end of an array. The operators are defined for this type alone, so
other numba code is not affected.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xcausal.kernels.jit import inlined, inner
from xcausal.kernels.moments import Array

#: Two registers of AVX2. With more, the kernels' sums no longer fit in its sixteen.
LANES = 8
#: The lanes in one register, for a step that holds too many values to give each two.
REGISTER = LANES if binding.get_host_cpu_features().get("avx512f") else LANES // 2

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


def _needs_compiler(*_: Any) -> None:
    raise RuntimeError(
        "xcausal cannot compute while NUMBA_DISABLE_JIT is set: its kernels are written in vector "
        "instructions, which only numba's compiler can run. Unset it, and start Python again."
    )


def _primitive(definition: Any) -> Callable[..., Any]:
    """An operation written in LLVM's instructions. Callers leave out its first argument."""
    disabled = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
    return _needs_compiler if disabled else cast(Callable[..., Any], intrinsic(definition))


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.vector = ir.VectorType(ir.DoubleType(), width)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


_lanes, _register = _Lanes(LANES), _Lanes(REGISTER)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _widened(builder: Any, values: Any) -> Any:
    return values if values.type == _VECTOR else builder.fpext(values, _VECTOR)


def _narrowed(context: Any, builder: Any, kind: Any, values: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return values if vector == _VECTOR else builder.fptrunc(values, vector)


def _in_each_lane(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, vector.count)(None))


@contextmanager
def _each_lane(builder: Any, integer: Any) -> Iterator[Any]:
    """Emit a loop over the lanes around the instructions of the ``with`` block."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    lane = builder.phi(integer)
    yield lane
    following = builder.add(lane, integer(1))
    lane.add_incoming(integer(0), before)
    lane.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, integer(LANES)), body, after)
    builder.position_at_end(after)


def padded(cells: int) -> int:
    """A number of cells, rounded up to a multiple of `LANES`."""
    return -(-cells // LANES) * LANES


def scratch(vectors: int, new: Callable[[int], Array] = np.zeros) -> Array:
    """Zeros of shape (vectors * LANES,), aligned: a load across two cache lines costs double."""
    spare = new(vectors * LANES + 8)
    start = -spare.__array_interface__["data"][0] // 8 % 8
    return spare[start : start + vectors * LANES]


@_primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The values of a contiguous float32 or float64 array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widened(
            builder, builder.load(_address(context, builder, array, *arguments), align=4)
        )

    return _lanes(array, numba.intp), generate


@_primitive
def read(_: Any, array: Any, index: Any) -> Any:
    """`load`, where the lanes may pass the array's end: those repeat its last value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, start = context.make_array(array)(context, builder, arguments[0]), arguments[1]
        last = builder.sub(whole.nitems, start.type(1))
        address = _address(context, builder, array, *arguments)
        with builder.goto_entry_block():
            result = builder.alloca(ir.VectorType(context.get_data_type(array.dtype), LANES))
        fits = builder.icmp_signed("<=", builder.add(start, start.type(LANES - 1)), last)
        with builder.if_else(fits, likely=True) as (inside, at_the_end):
            with inside:
                builder.store(builder.load(address, align=4), result)
            with at_the_end, _each_lane(builder, start.type) as lane:
                place = builder.add(start, lane)
                place = builder.select(builder.icmp_signed("<", place, last), place, last)
                value = builder.load(builder.gep(whole.data, [place]))
                builder.store(builder.insert_element(builder.load(result), value, lane), result)
        return _widened(builder, builder.load(result))

    return _lanes(array, numba.intp), generate


@_primitive
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Write to a contiguous float32 or float64 array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(_narrowed(context, builder, array, arguments[2]), address, align=4)

    return numba.void(array, numba.intp, _lanes), generate


@_primitive
def write(_: Any, array: Any, index: Any, values: Any, lanes: Any) -> Any:
    """`store`, of no more than the first so many `lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, count = _address(context, builder, array, *arguments[:2]), arguments[3]
        narrowed = _narrowed(context, builder, array, arguments[2])
        whole = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(narrowed, address, align=4)
            with some_lanes:
                copy = cgutils.alloca_once_value(builder, narrowed)
                cgutils.raw_memcpy(builder, address, copy, count, array.dtype.bitwidth // 8)

    return numba.void(array, numba.intp, _lanes, numba.intp), generate


@_primitive
def load_register(_: Any, array: Any, index: Any) -> Any:
    """`load` of only `REGISTER` values, of a float64 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(builder.bitcast(address, _register.vector.as_pointer()), align=8)

    return _register(array, numba.intp), generate


@_primitive
def store_register(_: Any, array: Any, index: Any, values: Any) -> Any:
    """The reverse of `load_register`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(
            arguments[2], builder.bitcast(address, _register.vector.as_pointer()), align=8
        )

    return numba.void(array, numba.intp, _register), generate


@_primitive
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the memory at a flat index brought into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        operands = [address, *map(_INT32, (0, 3, 1))]  # to read, keep, as data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), operands
        )

    return numba.void(array, numba.intp), generate


@_primitive
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_each_lane(builder, _VECTOR, arguments[0])

    return _lanes(numba.float64), generate


@_primitive
def where_below(_: Any, tested: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where ``abs(tested) < limit``, which NaN is not; else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        absolute = builder.module.declare_intrinsic(f"llvm.fabs.v{LANES}f64", (), kind)
        below = builder.fcmp_ordered("<", builder.call(absolute, arguments[:1]), arguments[1])
        return builder.select(below, *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@_primitive
def where_less(_: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where ``one < other``, which NaN is not; else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@_primitive
def unless_nan(_: Any, tested: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `tested` is a number, else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_number = builder.fcmp_ordered("ord", arguments[0], arguments[0])
        return builder.select(is_number, *arguments[1:])

    return _lanes(_lanes, _lanes, _lanes), generate


@_primitive
def any_lane(_: Any, values: Any) -> Any:
    """Whether any lane is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nonzero = builder.fcmp_unordered("!=", arguments[0], _VECTOR(None))
        bits = builder.bitcast(nonzero, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return numba.boolean(_lanes), generate


@inlined
def unless_zero(count: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a count is not zero, else `otherwise`."""
    return where_below(count, spread(0.5), otherwise, then)


@inner
def lesser(one: Any, other: Any) -> Any:
    """The lesser in each lane; `other` where either is NaN."""
    return where_less(one, other, one, other)


@inner
def greater(one: Any, other: Any) -> Any:
    """The greater in each lane; `other` where either is NaN."""
    return where_less(other, one, one, other)


def _define(operation: Any, instruction: str) -> None:
    """An operator on two vectors, or on a vector and then a float."""
    type_callable(operation)(
        lambda _: lambda a, b: a if isinstance(a, _Lanes) and b in (a, numba.float64) else None
    )

    @lower_builtin(operation, _Lanes, _Lanes)
    @lower_builtin(operation, _Lanes, numba.float64)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, other = arguments
        if other.type != one.type:
            other = _in_each_lane(builder, one.type, other)
        return getattr(builder, instruction)(one, other, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
