"""The payloads that we use. A decoder raises `struct.error` if its payload is too short."""

import struct
from typing import NamedTuple, Self

from .framing import Layout

# Types of system packet. A request's type is its reply's with REQUEST added.
HEARTBEAT, CONFIG_DUMP, SYSINFO, RUNLEVEL = 0x00, 0x08, 0x10, 0x12
PROCINFO, GROUPINFO, COMMENT, CHANINFO, SET_OUTPUT = 0x21, 0x30, 0x31, 0x40, 0x5D
REQUEST = 0x80

RUNNING = 50  # the runlevel of a device that is acquiring
GROUPS = range(1, 7)
SPIKE_BYTES = 16  # at least; a digital input's packet is shorter
OUTPUT_LEVEL = struct.Struct("<HH")  # channel, level

# Bits of a channel's capabilities, and then of its spike options.
ANALOG_IN, ISOLATED, DIGITAL_IN, DIGITAL_OUT = 0x100, 0x4, 0x400, 0x800
EXTRACTING, _AUTO_THRESHOLD = 0x1, 0x400
_OUTPUT_MODES = 0x3F000000 | 0x40000 | 0x80000  # monitoring, timed, triggered
_SORTED_UNITS = range(5)
_COMMENT_BYTES = 128


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("cp1252", "replace")


class SysInfo(NamedTuple):
    """The device's clock rate, the length of its waveforms, and whether it is running."""

    ticks_per_s: int
    waveform_ticks: int
    ticks_before: int
    runlevel: int

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read it from a packet's payload."""
        return cls(*struct.unpack_from("<III4xI", payload))

    def encode(self) -> bytes:
        """Make the payload."""
        return struct.pack("<III4xI4x", *self)


class ProcInfo(NamedTuple):
    """The device's name, its number of channels, and its protocol's version."""

    name: str
    channels: int
    version: tuple[int, int]

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read it from a packet's payload."""
        name, channels, minor, major = struct.unpack_from("<8x64s4xI28xHH", payload)
        return cls(_text(name), channels, (major, minor))

    def encode(self) -> bytes:
        """Make the payload, as the emulator sends it."""
        major, minor = self.version
        return struct.pack("<I4x64sII28xHH", 1, self.name.encode(), 1, self.channels, minor, major)


class GroupInfo(NamedTuple):
    """A sample group: the channels that are sampled at one rate, and sent in one packet."""

    group: int
    period_ticks: int
    channels: tuple[int, ...]

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read it from a packet's payload."""
        group, period, length = struct.unpack_from("<4xI16xII", payload)
        return cls(group, period, struct.unpack_from(f"<{length}H", payload, 32))

    def encode(self) -> bytes:
        """Make the payload, as the emulator sends it."""
        n = len(self.channels)
        return struct.pack(f"<II16xII{n}H", 1, self.group, self.period_ticks, n, *self.channels)


class Scale(NamedTuple):
    """The linear map from an analog input's 16-bit steps to its physical unit."""

    digital_min: int = -32767
    digital_max: int = 32767
    analog_min: int = -5000
    analog_max: int = 5000

    @property
    def per_step(self) -> float:
        return (self.analog_max - self.analog_min) / (self.digital_max - self.digital_min or 1)

    @property
    def at_zero(self) -> float:
        return self.analog_min - self.digital_min * self.per_step


class ChanInfo(NamedTuple):
    """One channel's settings, as far as we use them."""

    channel: int
    capabilities: int
    label: str = ""
    scale: Scale = Scale()
    serial: bool = False
    output_options: int = 0
    group: int = 0
    spike_options: int = 0
    sorted_units: tuple[int, ...] = ()
    sorting: bytes = b""  # whatever decides which spikes a unit's number stands for

    @property
    def is_electrode(self) -> bool:
        return self.capabilities & (ANALOG_IN | ISOLATED) == ANALOG_IN | ISOLATED

    @property
    def is_analog_input(self) -> bool:
        return self.capabilities & (ANALOG_IN | ISOLATED) == ANALOG_IN

    @property
    def is_digital_input(self) -> bool:
        return bool(self.capabilities & DIGITAL_IN) and not self.serial

    @property
    def obeys_set_output(self) -> bool:
        return not self.output_options & _OUTPUT_MODES

    @classmethod
    def decode(cls, payload: bytes, layout: Layout) -> Self:
        """Read it from a payload. The offsets are those of cbPKT_CHANINFO in CereLink's header."""
        channel, caps, input_caps, label = struct.unpack_from("<I12xI4xI140x16s", payload)
        *scale, output_options = struct.unpack_from("<hhii36xI", payload, 204)
        group, spike_filter, options, threshold, clusters, hoops = struct.unpack_from(
            "<I8x4s8xI4s16x160s159s", payload, _group_offset(layout)
        )
        # A unit exists if it has a valid cluster or a valid hoop, Central's two ways to sort.
        units = tuple(
            n + 1
            for n in _SORTED_UNITS
            if any(clusters[32 * n + 28 : 32 * n + 32]) or any(hoops[32 * n : 32 * n + 2])
        )
        # An automatic threshold moves all the time, so a change in it is no new sorting.
        fixed_threshold = b"" if options & _AUTO_THRESHOLD else threshold
        sorting = spike_filter + options.to_bytes(4) + fixed_threshold + clusters + hoops
        head = channel, caps, _text(label), Scale(*scale), bool(input_caps & 0xFF)
        return cls(*head, output_options, group, options, units, sorting)

    def encode(self, layout: Layout) -> bytes:
        """Make the payload, as the emulator sends it."""
        at = _group_offset(layout)
        payload = bytearray((at + 368) // 4 * 4)  # before 4.1, the last byte is cut off
        struct.pack_into("<II8xI", payload, 0, self.channel, 1, self.capabilities)
        struct.pack_into("<16s", payload, 168, self.label.encode())
        for offset in (40, 204):
            struct.pack_into("<hhiii", payload, offset, *self.scale, 1)
        struct.pack_into("<I", payload, 252, self.output_options)
        struct.pack_into("<I20xI", payload, at, self.group, self.spike_options)
        for unit in self.sorted_units:
            struct.pack_into("<h26xI", payload, at + 48 + 32 * (unit - 1), unit, 1)
        return bytes(payload)


def _group_offset(layout: Layout) -> int:
    return 293 if layout.version in ("3.11", "4.0") else 296


def encode_comment(layout: Layout, text: str, time: int, colour: int = 0) -> bytes:
    """Make a comment's payload. `time` is on the device's clock; 3.11 has no room for it."""
    raw = text.encode("cp1252", "replace")[: _COMMENT_BYTES - 1].ljust(_COMMENT_BYTES, b"\0")
    if layout.version == "3.11":
        return struct.pack("<4xI", colour) + raw
    return struct.pack("<4xQI", time, colour) + raw


def decode_comment(layout: Layout, payload: bytes) -> str:
    """Read a comment's text from its payload."""
    return _text(payload[8 if layout.version == "3.11" else 16 :])
