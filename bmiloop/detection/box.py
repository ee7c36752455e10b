"""A kernel's whole state as one pointer.

Numba converts each array of a tuple anew at every call from Python, and copies them all at every
call between kernels. For a millisecond of voltage that takes several times as long as the work.
So the tuple is written once into a table of 64-bit words, and a kernel reads only what it uses.
"""

import struct
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

State = TypeVar("State", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


def box(state: State) -> State:
    """A stand-in for a named tuple of ints, floats, C-contiguous arrays and such tuples.

    Only a kernel can read its fields. The arrays share their memory with those of `state`.
    """
    return cast(State, _Box(state))


class _Box:
    """Holds the table, and keeps alive the arrays that it points to."""

    def __init__(self, state: tuple[Any, ...]) -> None:
        self._state = state
        self._words = np.array(_to_words(state), np.int64)
        self.address = self._words.ctypes.data
        self._numba_type_ = _BoxType(numba.typeof(state))


class _BoxType(types.Type):
    """The type by which numba knows a box, and each named tuple inside one."""

    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Box({content.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.content


def _to_words(value: Any) -> list[int]:
    if isinstance(value, tuple):
        return [word for part in value for word in _to_words(part)]
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        return [value.ctypes.data, *value.shape]
    if type(value) not in (int, float):
        raise TypeError(f"a box cannot hold this {type(value)}")
    return [value] if isinstance(value, int) else list(struct.unpack("q", struct.pack("d", value)))


def _is_tuple(kind: Any) -> bool:
    return hasattr(kind, "fields")


def _count_words(kind: Any) -> int:
    if _is_tuple(kind):
        return sum(map(_count_words, kind))
    return 1 + getattr(kind, "ndim", 0)


def _type_of_field(boxed: _BoxType, name: str) -> Any:
    kind = boxed.content[boxed.content.fields.index(name)]
    return _BoxType(kind) if _is_tuple(kind) else kind


def _read_field(context: Any, builder: Any, boxed: _BoxType, words: Any, name: str) -> Any:
    """Write the code for `boxed.name`."""
    first = sum(map(_count_words, boxed.content.types[: boxed.content.fields.index(name)]))
    kind = _type_of_field(boxed, name)
    if isinstance(kind, _BoxType):
        return builder.gep(words, [_WORD(first)])
    values = [
        builder.load(builder.gep(words, [_WORD(first + i)])) for i in range(_count_words(kind))
    ]
    for value in values:  # The table never changes, so these loads can be moved out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(kind, types.Array):
        return builder.bitcast(values[0], context.get_value_type(kind))
    array, (address, *shape) = context.make_array(kind)(context, builder), values
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


class _Fields(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the types of a box's fields."""

    key = _BoxType

    def generic_resolve(self, boxed: _BoxType, name: str) -> Any:
        return _type_of_field(boxed, name) if name in boxed.content.fields else None


def _take_from_python(boxed: _BoxType, python_box: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(python_box, "address")
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


register_model(_BoxType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer())
)
infer_getattr(_Fields)
lower_getattr_generic(_BoxType)(_read_field)
unbox(_BoxType)(_take_from_python)
