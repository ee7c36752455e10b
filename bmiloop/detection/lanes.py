"""A register's worth of float32 numbers as one value, for a kernel to work on as many channels.

Left to itself, LLVM vectorises such loops well only for some channel counts, and may add in
another order at a chunk's edge.

These functions exist only inside kernels. An index counts through the whole of a C-contiguous
array, and nothing checks its bounds.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from bmiloop.jit import cpu_has, inline_llvm

LANES = 16 if cpu_has("avx512f") else 8

_INDICES = ir.VectorType(ir.IntType(32), LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):
    """The type by which numba knows such a value."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def pad_to_lanes(n_channels: int) -> int:
    """The least whole number of lanes that holds so many channels."""
    return -(-n_channels // LANES) * LANES


@inline_llvm
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from this index on, of an array of float32 or int16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = builder.load(_pointer(context, builder, signature, arguments), align=1)
        return numbers if numbers.type == _FLOATS else builder.sitofp(numbers, _FLOATS)

    is_known = array.layout == "C" and array.dtype in (types.int16, types.float32)
    return (_LANES(array, types.intp), generate) if is_known else None


@inline_llvm
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write into an array of float32, from this index on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=1)

    return types.void(array, types.intp, lanes), generate


@inline_llvm
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to bring this place into the cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        to_read, keep, as_data = map(cgutils.int32_t, (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, to_read, keep, as_data])

    return types.void(array, types.intp), generate


@inline_llvm
def splat(_: Any, number: Any) -> Any:
    """This number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES(None))

    return _LANES(types.float32), generate


@inline_llvm
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, as one instruction where the processor has it."""
    return _LANES(a, b, c), _built(lambda builder, *abc: _call(builder, "fmuladd", *abc))


@inline_llvm
def magnitude(_: Any, lanes: Any) -> Any:
    """Each lane without its sign."""
    return _LANES(lanes), _built(lambda builder, lanes: _call(builder, "fabs", lanes))


@inline_llvm
def where_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a < b`, and `otherwise` in the rest. NaN is below nothing."""
    return _LANES(a, b, then, otherwise), _built(partial(_select, "<"))


@inline_llvm
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a == b`, and `otherwise` in the rest."""
    return _LANES(a, b, then, otherwise), _built(partial(_select, "=="))


@inline_llvm
def bits_below(_: Any, a: Any, b: Any) -> Any:
    """A whole number with a bit set for each lane where `a < b`."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), _built(build)


@inline_llvm
def first_lane(_: Any, bits: Any) -> Any:
    """The lane of the lowest bit that is set. `bits &= bits - 1` then clears it."""
    return types.int64(bits), _built(lambda builder, bits: builder.cttz(bits, cgutils.true_bit))


@inline_llvm
def count_lanes(_: Any, bits: Any) -> Any:
    """How many bits are set."""
    return types.int64(bits), _built(lambda builder, bits: builder.ctpop(bits))


@inline_llvm
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, always added in the same order."""

    def build(builder: Any, lanes: Any) -> Any:
        for half in (LANES >> step for step in range(1, LANES.bit_length())):
            partners = _INDICES([lane ^ half for lane in range(LANES)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float32(lanes), _built(build)


def _built(build: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator for numba, from a function of the builder and the arguments alone."""
    return lambda context, builder, signature, arguments: build(builder, *arguments)


def _select(comparison: str, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), then, otherwise)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(array.dtype), LANES)
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @inline_llvm
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), _built(lambda builder, a, b: getattr(builder, instruction)(a, b))

    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
