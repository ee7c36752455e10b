"""The payloads that we use. A decoder raises `struct.error` if its payload is too short."""

import struct
from typing import NamedTuple, Self

from .framing import Layout

# Types of system packet. A request's type is its reply's with REQUEST added.
HEARTBEAT, CONFIG_DUMP, SYSINFO, RUNLEVEL = 0x00, 0x08, 0x10, 0x12
PROCINFO, GROUPINFO, COMMENT, CHANINFO, SET_OUTPUT = 0x21, 0x30, 0x31, 0x40, 0x5D
FILTINFO, ADAPTIVE_FILTER, REFERENCE_FILTER = 0x23, 0x25, 0x26
SORTING_RESET, MODEL_RESET, FILE_STATE = 0x56, 0x58, 0x61
REQUEST = 0x80

# What Central can say of its file.
RECORDING, STOPPED, TIMED_OUT, PAUSED = 2, 3, 8, 9

RUNNING = 50  # the runlevel of a device that is acquiring
GROUPS = range(1, 7)
FILTERED_GROUP, RAW_GROUP = 5, 6  # both at 30 kHz
RATE_HZ = 30_000  # of waveforms, and of the two fastest groups
SPIKE_BYTES = 16  # before any waveform; a digital input's packet is shorter
OUTPUT_LEVEL = struct.Struct("<HH")  # channel, level

_COMMENT_BYTES = 128


def is_chaninfo(kind: int) -> bool:
    """Whether this type has a channel's settings. Its low bits say which changed; all are sent."""
    return kind & ~0xF == CHANINFO


def decode_text(raw: bytes) -> str:
    """Read a string of fixed length, which ends early at a NUL."""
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
        return cls(decode_text(name), channels, (major, minor))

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


class FiltInfo(NamedTuple):
    """A digital filter. Each edge is a frequency in millihertz, or 0, and an order."""

    number: int
    label: str
    high_pass: tuple[int, int]
    low_pass: tuple[int, int]

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read it from a packet's payload."""
        number, label, *edges = struct.unpack_from("<4xI16sII4xII", payload)
        return cls(number, decode_text(label), (edges[0], edges[1]), (edges[2], edges[3]))


class FileState(NamedTuple):
    """Whether Central is recording, and the name of the last file that it recorded to."""

    option: int
    name: str

    @classmethod
    def decode(cls, payload: bytes, before: Self | None) -> Self | None:
        """Read the state from a payload. Packets such as a keep-alive leave it as it was."""
        (option,) = struct.unpack_from("<I", payload)
        if option not in (RECORDING, STOPPED, TIMED_OUT, PAUSED):
            return before
        name = decode_text(payload[272:528]) if option == RECORDING else ""
        return cls(option, name or (before.name if before else ""))


def encode_comment(layout: Layout, text: str, time: int, colour: int = 0) -> bytes:
    """Make a comment's payload. `time` is on the device's clock; 3.11 has no room for it."""
    raw = text.encode("cp1252", "replace")[: _COMMENT_BYTES - 1].ljust(_COMMENT_BYTES, b"\0")
    if layout.version == "3.11":
        return struct.pack("<4xI", colour) + raw
    return struct.pack("<4xQI", time, colour) + raw


def decode_comment(layout: Layout, payload: bytes) -> str:
    """Read a comment's text from its payload."""
    return decode_text(payload[8 if layout.version == "3.11" else 16 :])
