"""The bytes of a NEV file: a header, then packets of one size that each begin with a timestamp."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.clock import MAX_TIME_NS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.readers.damage import cut_in_header, damaged
from bmiloop.readers.limits import check_counts

FORMAT = "a Blackrock NEV file"
NEV_SIGNATURES = (b"NEURALEV", b"BREVENTS")

# Packet ids. Those of spikes are their electrodes' numbers.
DIGITAL_INPUT = 0
RECORDING_EVENT = 0xFFF9
COMMENT = 0xFFFF
UNITS_PER_CHANNEL = 256
_LAST_ELECTRODE = 10_000
_LAST_RIPPLE_ELECTRODE = 5120  # Ripple logs stimulation under the electrode's number plus this

_BASIC_HEADER = struct.Struct("<8s2BH4I16x32s256xI")
_EXTENDED_HEADER_BYTES = 32
_VERSIONS = ("2.1", "2.2", "2.3", "3.0")
_MAX_PACKET_BYTES = 1 << 16
_CONTINUATION_TICK = 0xFFFF_FFFF
_RESTART_COMMENT = b"critical load restart"
_BLOCK_BYTES = 1 << 22
_BLOCK_PACKETS = 1 << 15


@dataclass(frozen=True)
class Header:
    """What the file's header and size say about its packets."""

    path: Path
    version: str
    clock_hz: int
    tick_bytes: int
    packet_bytes: int
    packet_count: int
    trailing_bytes: int  # of a last packet that was cut off
    last_electrode: int
    waveform_rate_hz: int
    is_all_int16: bool  # or else each electrode's header gives the size of its samples

    @property
    def payload_bytes(self) -> int:
        """The room for a waveform, after a packet's timestamp, id, unit and one spare byte."""
        return self.packet_bytes - self.tick_bytes - 4


class Packets(NamedTuple):
    """A block of packets, as one array for each field that is needed."""

    number: Int64s  # place in the file, from 1
    tick: Int64s
    id: Int64s
    code: Int64s  # a spike's unit, or a recording event's reason
    payload: np.ndarray[Any, np.dtype[np.uint8]]  # (packet, byte), with no bytes unless asked for

    @property
    def key(self) -> Int64s:
        """One number for a spike's electrode and unit."""
        return self.id * UNITS_PER_CHANNEL + self.code

    def part(self, rows: slice) -> "Packets":
        """Some of these packets."""
        return Packets._make(column[rows] for column in self)


def read_header(path: Path, file: BinaryIO) -> Header:
    """Check the header, and leave the file at its first packet."""
    basic = file.read(_BASIC_HEADER.size)
    if not basic.startswith(NEV_SIGNATURES):
        raise damaged(path, FORMAT, "it does not begin with NEURALEV or BREVENTS")
    if len(basic) < _BASIC_HEADER.size:
        raise cut_in_header(path, FORMAT)
    fields = _BASIC_HEADER.unpack(basic)[1:]
    major, minor, flags, header_bytes, packet_bytes, clock_hz, rate_hz, writer, n_extended = fields
    version = f"{major}.{minor}"
    if version not in _VERSIONS:
        raise InputError(
            f"{path} is a NEV file of version {version}, and bmiloop reads "
            f"{', '.join(_VERSIONS)}. Export its spikes as a table of unit and time_s."
        )
    tick_bytes = 8 if major == 3 else 4
    data_bytes = file.seek(0, os.SEEK_END) - header_bytes
    if header_bytes != _BASIC_HEADER.size + n_extended * _EXTENDED_HEADER_BYTES:
        raise damaged(
            path, FORMAT, f"{n_extended} extended headers do not make {header_bytes} bytes"
        )
    if data_bytes < 0:
        raise cut_in_header(path, FORMAT)
    if not tick_bytes + 4 <= packet_bytes <= _MAX_PACKET_BYTES:
        raise damaged(path, FORMAT, f"its header gives packets of {packet_bytes} bytes")
    if not 0 < clock_hz <= NS_PER_S:
        raise damaged(path, FORMAT, f"its header gives a clock of {clock_hz} Hz")

    file.seek(header_bytes)
    packet_count, trailing_bytes = divmod(data_bytes, packet_bytes)
    check_counts(path, spikes=packet_count)
    # A sorter that rewrites one of Ripple's 2.2 files may put its own name in the header.
    may_be_ripple = major == 2 or b"Trellis" in writer
    return Header(
        path=path,
        version=version,
        clock_hz=clock_hz,
        tick_bytes=tick_bytes,
        packet_bytes=packet_bytes,
        packet_count=packet_count,
        trailing_bytes=trailing_bytes,
        last_electrode=_LAST_RIPPLE_ELECTRODE if may_be_ripple else _LAST_ELECTRODE,
        waveform_rate_hz=rate_hz,
        is_all_int16=bool(flags & 1),
    )


def read_extended_headers(file: BinaryIO, kind: bytes) -> list[bytes]:
    """Those of one kind. The file must be at its first packet, and is left there."""
    places = range(_BASIC_HEADER.size, file.tell(), _EXTENDED_HEADER_BYTES)
    file.seek(places.start)
    return [each for _ in places if (each := file.read(places.step)).startswith(kind)]


def read_packets(header: Header, file: BinaryIO, with_payload: bool = False) -> Iterator[Packets]:
    """Blocks of spikes, digital inputs, recording events and comments that announce a restart.

    The rest are left out, because their timestamps do not follow the clock: Central saves
    previews with stale ones, for instance.
    """
    layout = np.dtype(
        [
            ("tick", f"<u{header.tick_bytes}"),
            ("id", "<u2"),
            ("code", "u1"),
            ("rest", f"V{header.packet_bytes - header.tick_bytes - 3}"),
        ]
    )
    per_block = min(_BLOCK_PACKETS, _BLOCK_BYTES // header.packet_bytes)
    payload = slice(header.tick_bytes + 4, None if with_payload else 0)
    for first in range(0, header.packet_count, per_block):
        count = min(per_block, header.packet_count - first)
        block = np.frombuffer(file.read(count * header.packet_bytes), layout)
        tick, packet_id = block["tick"].copy(), block["id"].astype(np.int64)

        wanted = (packet_id <= header.last_electrode) | (packet_id == RECORDING_EVENT)
        for row in np.flatnonzero(packet_id == COMMENT):
            wanted[row] = _RESTART_COMMENT in block["rest"][row].tobytes()
        # A continuation packet is the rest of the packet before it, so its id means nothing.
        wanted &= (tick != _CONTINUATION_TICK) & (tick != np.iinfo(tick.dtype).max)
        wanted &= (tick != 0) | (packet_id != DIGITAL_INPUT)  # a crash can leave a tail of zeros

        rows = np.flatnonzero(wanted)
        if len(rows):
            number = first + rows + 1
            yield Packets(
                number=number,
                tick=_checked_ticks(header, tick[rows], number),
                id=packet_id[rows],
                code=block["code"][rows].astype(np.int64),
                payload=block.view(np.uint8).reshape(count, -1)[rows, payload],
            )


def _checked_ticks(header: Header, tick: np.ndarray[Any, Any], number: Int64s) -> Int64s:
    row = tick.argmax()
    if int(tick[row]) * NS_PER_S // header.clock_hz > MAX_TIME_NS:
        cause = f"packet {number[row]} has the impossible timestamp {tick[row]}"
        raise damaged(header.path, FORMAT, cause)
    return tick.astype(np.int64)
