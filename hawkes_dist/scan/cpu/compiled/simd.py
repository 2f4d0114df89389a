"""Vectors of four doubles for Numba.

LLVM's own vectoriser leaves up to 15 entries of a row to a scalar loop, which is most of a short
row. These are portable LLVM vectors: one AVX2 register, or two of NEON or SSE. Positions count
from the start of an array's data, whatever its shape, and are not checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="hawkes_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_VECTOR = _VectorType()


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits LLVM into one Numba calls. Arrays arrive as data pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            emitted = emit(builder, *operands)
            return context.get_dummy_value() if result is types.void else emitted

        def typed(*kinds: Any) -> Any:
            return result(*(types.int64 if isinstance(k, types.Integer) else k for k in kinds))

        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda _, a: (typed(a), generate),
            2: lambda _, a, b: (typed(a, b), generate),
            3: lambda _, a, b, c: (typed(a, b, c), generate),
            4: lambda _, a, b, c, d: (typed(a, b, c, d), generate),
        }
        return intrinsic(by_arity[emit.__code__.co_argcount - 1])

    return define


def _lane(number: int) -> Any:
    return ir.Constant(ir.IntType(32), number)


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    vector = ir.Constant(ir.VectorType(value.type, LANES), None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, _lane(lane))
    return vector


def _address(builder: Any, data: Any, position: Any) -> Any:
    return builder.bitcast(builder.gep(data, [position]), _DOUBLES.as_pointer())


def _indirect(builder: Any, data: Any, index: Any, position: Any, lane: int) -> Any:
    slot = builder.gep(index, [builder.add(position, position.type(lane))])
    return builder.gep(data, [builder.zext(builder.load(slot), ir.IntType(64))])


@_instruction(_VECTOR)
def spread(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@_instruction(_VECTOR)
def load(builder: Any, data: Any, position: Any) -> Any:
    return builder.load(_address(builder, data, position), align=8)


@_instruction(types.void)
def store(builder: Any, data: Any, position: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, position), align=8)


@_instruction(types.void)
def prefetch(builder: Any, data: Any, position: Any) -> None:
    """Ask for the cache line that holds data[position], without waiting for it."""
    address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _lane(0), _lane(3), _lane(1)])  # read, keep, data


@_instruction(_VECTOR)
def gather(builder: Any, data: Any, index: Any, position: Any) -> Any:
    """data[index[position : position + LANES]], for an int32 index."""
    vector = ir.Constant(_DOUBLES, None)
    for lane in range(LANES):
        value = builder.load(_indirect(builder, data, index, position, lane))
        vector = builder.insert_element(vector, value, _lane(lane))
    return vector


@_instruction(types.void)
def scatter_add(builder: Any, data: Any, index: Any, position: Any, vector: Any) -> None:
    """The transpose of `gather`. Lanes go one by one, so they may share an entry."""
    for lane in range(LANES):
        entry = _indirect(builder, data, index, position, lane)
        term = builder.extract_element(vector, _lane(lane))
        builder.store(builder.fadd(builder.load(entry), term), entry)


@_instruction(types.float64)
def first_lane(builder: Any, vector: Any) -> Any:
    return builder.extract_element(vector, _lane(0))


@_instruction(types.float64)
def total(builder: Any, vector: Any) -> Any:
    a, b, c, d = (builder.extract_element(vector, _lane(lane)) for lane in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _lanes_where(builder: Any, comparison: str, vector: Any, lane: Any) -> Any:
    numbers = ir.Constant(_INTEGERS, list(range(LANES)))
    kept = builder.icmp_signed(comparison, numbers, _spread(builder, lane))
    return builder.select(kept, _spread(builder, vector), ir.Constant(_DOUBLES, None))


@_instruction(_VECTOR)
def from_lane(builder: Any, vector: Any, lane: Any) -> Any:
    """Zero the lanes before `lane`."""
    return _lanes_where(builder, ">=", vector, lane)


@_instruction(_VECTOR)
def only_lane(builder: Any, vector: Any, lane: Any) -> Any:
    return _lanes_where(builder, "==", vector, lane)


@_instruction(_VECTOR)
def if_below(builder: Any, vector: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    below = builder.fcmp_ordered("<", vector, _spread(builder, bound))
    return builder.select(below, _spread(builder, then), _spread(builder, otherwise))


@_instruction(_VECTOR)
def magnitude(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
    return builder.call(fabs, [vector])


@_instruction(_VECTOR)
def rounded(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{LANES}f64")
    return builder.call(rint, [vector])


@_instruction(_VECTOR)
def power_of_two(builder: Any, exponent: Any) -> Any:
    """2**exponent for whole exponents from -1022 to 1023, and 0 for -1023."""
    # Adding 2**52 leaves the biased exponent in the lowest bits.
    biased = builder.fadd(exponent, ir.Constant(_DOUBLES, [2.0**52 + 1023] * LANES))
    bits = builder.shl(builder.bitcast(biased, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(bits, _DOUBLES)


@_instruction(types.int64)
def take_ticket(builder: Any, counter: Any) -> Any:
    """Add one to counter[0] atomically, and return what it held."""
    return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "monotonic")


def _define_operator(symbol: Any, name: str) -> None:
    @_instruction(_VECTOR)
    def apply(builder: Any, left: Any, right: Any) -> Any:
        operands = _spread(builder, left), _spread(builder, right)
        return getattr(builder, name)(*operands, flags=("contract",))

    # Numba compares these two signatures to the letter, annotations included.
    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    def choose(left: Any, right: Any) -> Any:
        return implementation if _VECTOR in (left, right) else None

    overload(symbol, jit_options={"forceinline": True})(choose)


for _name, _symbols in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub,),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _symbol in _symbols:
        _define_operator(_symbol, _name)
