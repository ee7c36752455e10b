"""The plugin's message: one frame, which holds one FlatBuffers table.

The frame begins with the table's place. The table begins with the distance back to its vtable,
which has its own size, the table's size, and then each field's place in the table. A field that
is 0 is left out. A vector's field holds the distance on to its length, which its items follow.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Float32s

Frame: TypeAlias = bytes | memoryview
Lines: TypeAlias = np.ndarray[Any, np.dtype[np.uint16]]

_SAMPLES, _EVENT_CODES, _STREAM = range(3)  # the slots of the vectors
_SCALARS = "IIQdQI"  # the formats of the slots that follow them
_SLOTS_IN_0_1 = 6
_LAST_SAMPLE = 1 << 42  # so that every time fits in 64 bits of nanoseconds
_OTHER_PLUGINS = {
    **dict.fromkeys((b"DATA\0", b"EVENT\0"), "ZMQ Interface (for whose spikes use openephys://)"),
    **dict.fromkeys((b"\0\0", b"\1\0"), "Event Broadcaster"),
}


class Block(NamedTuple):
    """One message. Its arrays are views of the frame."""

    uv: Float32s  # (channel, sample)
    lines: Lines  # TTL lines 0 to 15 at each sample; empty if none came
    stream: str
    first_sample: int
    sent_s: float  # on the sender's own monotonic clock
    number: int  # it goes on when acquisition is restarted
    rate_hz: int  # cut to a whole number

    @property
    def stop_sample(self) -> int:
        return int(self.first_sample + self.uv.shape[1])


class UnreadableError(Exception):
    """A message is not one of the plugin's. The text says what to check."""


def decode(frames: Sequence[Frame]) -> Block:
    """Read a message. Nothing in it is trusted to lie within the frame."""
    if len(frames) > 1 and (plugin := _OTHER_PLUGINS.get(bytes(frames[0][:8]))):
        raise UnreadableError(
            f"This is the port of the {plugin}. Add the Falcon Output plugin to the signal chain, "
            "and give its port."
        )
    try:
        (frame,) = frames
        return _read_block(frame, _find_fields(frame))
    except (struct.error, ValueError):
        raise UnreadableError(
            "Messages cannot be read. Check that this is the port of the Falcon Output plugin, "
            "and that some channels are selected in it."
        ) from None


def _find_fields(frame: Frame) -> dict[int, int]:
    """Give the place in the frame of each field that is there, by its slot."""
    (table,) = struct.unpack_from("<I", frame)
    vtable = table - struct.unpack_from("<i", frame, table)[0]
    if vtable < 0:  # which `struct` would count from the end
        raise ValueError
    n_slots = struct.unpack_from("<H", frame, vtable)[0] // 2 - 2
    places = struct.unpack_from(f"<{n_slots}H", frame, vtable + 4)
    if n_slots == _SLOTS_IN_0_1:
        raise UnreadableError(
            "This is Falcon Output 0.1, which sends no stream or TTL lines. Update the plugin to "
            "0.2 or later, in the GUI's Plugin Installer."
        )
    return {slot: table + place for slot, place in enumerate(places) if place}


def _read_block(frame: Frame, fields: dict[int, int]) -> Block:
    def read_vector(slot: int, dtype: str) -> Any:
        if slot not in fields:
            return np.empty(0, dtype)
        start = fields[slot] + struct.unpack_from("<I", frame, fields[slot])[0]
        return np.frombuffer(frame, dtype, struct.unpack_from("<I", frame, start)[0], start + 4)

    n_channels, n_samples, first_sample, sent_s, number, rate_hz = (
        struct.unpack_from(f"<{form}", frame, fields[slot])[0] if slot in fields else 0
        for slot, form in enumerate(_SCALARS, start=_STREAM + 1)
    )
    uv, lines = read_vector(_SAMPLES, "<f4"), read_vector(_EVENT_CODES, "<u2")
    if not (uv.size and rate_hz and len(lines) in (0, n_samples) and first_sample < _LAST_SAMPLE):
        raise ValueError
    stream = read_vector(_STREAM, "u1")[:200].tobytes().decode("utf-8", "replace")
    uv = uv.reshape(n_channels, n_samples)
    return Block(uv, lines, stream, first_sample, sent_s, number, rate_hz)


def encode(block: Block) -> bytes:
    """Make the frame, as the emulator sends it."""
    n_channels, n_samples = block.uv.shape
    name = block.stream.encode()
    # The root's place, the vtable, and the table: first the wide fields, since each is aligned.
    head = struct.Struct("<I11H2xiQdQIII3I")
    places = 40, 44, 48, 28, 32, 4 if block.first_sample else 0, 12, 20, 36
    table_bytes = 52
    table = head.size - table_bytes
    vectors = (
        (block.uv.size, block.uv.astype("<f4", copy=False).tobytes()),
        (len(block.lines), block.lines.astype("<u2").tobytes()),
        (len(name), name + b"\0"),
    )
    parts, distances, start = [], [], head.size
    for place, (length, items) in zip(places, vectors, strict=False):
        distances.append(start - table - place)
        parts += [struct.pack("<I", length), items, bytes(-len(items) % 4)]
        start += sum(map(len, parts[-3:]))
    wide = block.first_sample, block.sent_s, block.number
    fields = *wide, n_channels, n_samples, block.rate_hz, *distances
    return b"".join([head.pack(table, 22, table_bytes, *places, table - 4, *fields), *parts])
