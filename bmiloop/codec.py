"""Messages as msgpack, checked against their types on the way in."""

from functools import cache
from typing import Any, get_args

import msgspec
import numpy as np

_NO_BYTES = memoryview(b"")


def pack_array(array: Any) -> memoryview:
    """An array as bare little-endian bytes. Its dtype is not sent: the field's type gives it."""
    if not array.size:  # as in the batch that closes a window, for which a reward waits
        return _NO_BYTES
    return memoryview(array.astype(_little_endian(array.dtype), copy=False).tobytes())


def unpack_array(array_type: Any, packed: Any) -> Any:
    """The read-only array in these bytes. `array_type` is one of those in `bmiloop.arrays`."""
    empty = _empty(array_type)
    return np.frombuffer(packed, empty.dtype) if len(packed) else empty


@cache
def _little_endian(scalar: Any) -> Any:
    return np.dtype(scalar).newbyteorder("<")


@cache
def _empty(array_type: Any) -> Any:
    return np.frombuffer(b"", _little_endian(*get_args(get_args(array_type)[1])))


encode = msgspec.msgpack.Encoder(enc_hook=pack_array).encode


def decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    """A decoder that raises `msgspec.DecodeError` on anything that is not of this type."""
    return msgspec.msgpack.Decoder(kind, dec_hook=unpack_array)
