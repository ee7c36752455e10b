"""The settings that an emulated device sends. They are packed apart from the driver's decoders."""

import struct
from typing import NamedTuple

from ..framing import Layout
from ..packets import Scale

_IDLE_OUTPUT = 0x3F000100  # as Central saves one: every unit is ticked, but of no channel
_RAW, _REFERENCED = 0x40, 0x20
_SPIKE_FILTER = 2


class Channel(NamedTuple):
    """One channel's settings. Levels are in the steps of its converter."""

    channel: int
    capabilities: int
    label: str = ""
    scale: Scale = Scale()
    unit: str = "mV"
    output_options: int = _IDLE_OUTPUT
    monitored: int = 0  # the channel whose spikes a digital output follows
    group: int = 0
    filter: int = 0  # of its samples in that group
    raw: bool = False  # also sampled in group 6
    spike_filter: int = _SPIKE_FILTER
    spike_options: int = 0
    threshold: int = -260
    rejection: tuple[int, int] = (0, 0)  # the highest and the lowest
    reference: int = 0
    sorted_units: tuple[int, ...] = ()

    def encode(self, layout: Layout) -> bytes:
        """Make the payload of a CHANINFO packet."""
        payload = bytearray(664)
        struct.pack_into("<II8xI", payload, 0, self.channel, 1, self.capabilities)
        struct.pack_into("<16s", payload, 168, self.label.encode())
        for offset in (40, 204):
            struct.pack_into("<hhiii8s", payload, offset, *self.scale, 1, self.unit.encode())
        struct.pack_into("<I14xH", payload, 252, self.output_options, self.monitored)
        input_options = (_RAW if self.raw else 0) | (_REFERENCED if self.reference else 0)
        struct.pack_into("<I4xII", payload, 284, input_options, self.filter, self.group)
        struct.pack_into("<I", payload, 308, self.spike_filter)
        struct.pack_into("<Ii", payload, 320, self.spike_options, self.threshold)
        struct.pack_into("<hhI", payload, 336, *self.rejection, self.reference)
        for unit in self.sorted_units:
            struct.pack_into("<h26xI", payload, 344 + 32 * (unit - 1), unit, 1)
        if layout.has_old_channels:
            struct.pack_into("<I", payload, 268, self.monitored)
            del payload[277:280], payload[-1]  # three bytes came with 4.1; the last is cut off
        return bytes(payload)


def encode_spike_filter() -> bytes:
    """Make the FILTINFO payload of the filter that every electrode has: a high-pass at 250 Hz."""
    return struct.pack("<II16sII88x", 1, _SPIKE_FILTER, b"Spike Medium", 250_000, 4)


def encode_file_state(option: int, name: str) -> bytes:
    """Make the payload by which Central says what it is doing with a file."""
    return struct.pack("<I12x256s256s256x", option, b"emulator", name.encode("cp1252"))
