"""Takes a continuous group's packets out of datagrams. 30,000 a second are too many for Python."""

import struct
from typing import Any, TypeAlias

import numpy as np

from bmiloop.arrays import Int16s, Int64s
from bmiloop.jit import kernel

from .framing import SAMPLES, Layout

Octets: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]

_MOST_HELD = 8192  # packets, which is more than any datagram has
_MOST_DATAGRAM_BYTES = 65_536
_GARBLED = -1


class GroupSieve:
    """Keeps the packets of one group with so many members. Any of another length is left out."""

    def __init__(self, layout: Layout, group: int, n_members: int) -> None:
        self.payload_bytes = 4 * ((n_members + 1) // 2)  # an odd count is padded
        time, _, kind, words = map(struct.calcsize, layout.header.format[1:5])
        self._form = np.array([layout.header.size, time, kind, words, group], np.int64)
        self._stamps = np.empty(_MOST_HELD, np.int64)
        self._payloads = np.empty((_MOST_HELD, self.payload_bytes), np.uint8)
        self._rest = np.empty(_MOST_DATAGRAM_BYTES, np.uint8)
        self._n_held = 0
        self.sift(b"")  # compiles the kernel now, and not once the session has begun

    def sift(self, datagram: bytes) -> bytes:
        """Give the datagram with the group's last packet alone, which will do for the clock.

        One whose packets do not fill it exactly is given back whole, and none of it is kept.
        """
        if len(datagram) > _MOST_DATAGRAM_BYTES:
            return datagram
        self._n_held, n_bytes = _sift(
            datagram, self._form, self._stamps, self._payloads, self._n_held, self._rest
        )
        return datagram if n_bytes == _GARBLED else self._rest[:n_bytes].tobytes()

    def take(self) -> tuple[Int64s, Int16s]:
        """Give the timestamps and the (packet, member) counts. The next `sift` overwrites them."""
        n_held, self._n_held = self._n_held, 0
        return self._stamps[:n_held], self._payloads[:n_held].view("<i2")


@kernel
def _sift(
    datagram: bytes, form: Int64s, stamps: Int64s, payloads: Octets, n_held: int, rest: Octets
) -> tuple[int, int]:
    """Give how many packets are held now, and how many bytes of `rest` were filled."""
    octets = np.frombuffer(datagram, np.uint8)
    header_bytes, time_bytes, kind_bytes, words_bytes, group = form
    if n_held + len(octets) // (header_bytes + 4) > len(stamps):
        n_held = 0  # nobody has taken them for long, and the stamps will show the loss
    row, n_rest, start, last_start, last_stop = n_held, 0, 0, 0, 0
    while start + header_bytes <= len(octets):
        channel = _read(octets, start + time_bytes, 2)
        kind = _read(octets, start + time_bytes + 2, kind_bytes)
        n_bytes = 4 * _read(octets, start + time_bytes + 2 + kind_bytes, words_bytes)
        stop = start + header_bytes + n_bytes
        if stop > len(octets):
            break
        if channel == SAMPLES and kind == group:
            last_start, last_stop = start, stop
            if n_bytes == payloads.shape[1]:
                stamps[row] = _read(octets, start, time_bytes)
                _copy(octets[stop - n_bytes : stop], payloads[row])
                row += 1
        else:
            n_rest += _copy(octets[start:stop], rest[n_rest:])
        start = stop
    if start != len(octets):
        return n_held, _GARBLED
    return row, n_rest + _copy(octets[last_start:last_stop], rest[n_rest:])


@kernel
def _read(octets: Octets, start: int, n_bytes: int) -> int:
    """A little-endian number, which need not be aligned."""
    number: Any = 0
    for n in range(n_bytes):
        number |= np.int64(octets[start + n]) << 8 * n
    return int(number)


@kernel
def _copy(octets: Octets, to: Octets) -> int:
    # A loop from 0 is vectorised, and numba's assignment to a slice is not.
    for n in range(len(octets)):
        to[n] = octets[n]
    return len(octets)
