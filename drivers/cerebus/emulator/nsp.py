"""An emulated device: packets out, commands in. It does no I/O, and keeps the source's time."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from bmiloop.clock import NS_PER_MS, NS_PER_S

from ..framing import LAYOUTS, MONITOR, SAMPLES, SYSTEM
from ..packets import (
    CHANINFO,
    COMMENT,
    CONFIG_DUMP,
    DIGITAL_OUT,
    GROUPINFO,
    HEARTBEAT,
    OUTPUT_LEVEL,
    PROCINFO,
    REQUEST,
    RUNLEVEL,
    RUNNING,
    SET_OUTPUT,
    SYSINFO,
    ProcInfo,
    SysInfo,
    decode_comment,
)
from .model import ANALOG_GROUP, ARM_RANGES, CONTINUOUS_GROUP, ModelOptions, make_channels

WAVEFORM_NS = 1_600_000
_SYSTEM = SysInfo(30_000, 48, 10, RUNNING)
_GEMINI_ORIGIN_S = 1_700_000_000
_WAVEFORM = [
    round(-600 * 2.0 ** -((n - 12) ** 2 / 6) + 250 * 2.0 ** -((n - 20) ** 2 / 30))
    for n in range(48)
]
_SPIKE = struct.pack("<3f50h", 0, 0, 0, max(_WAVEFORM), min(_WAVEFORM), *_WAVEFORM)


class Edge(NamedTuple):
    """A command changed the level of a digital output."""

    output: int  # from 1
    high: bool


class Comment(NamedTuple):
    """A client sent a line of text for the recording."""

    text: str


class Refused(NamedTuple):
    """A command that would have changed a real device's settings, or stopped it."""

    kind: int


class Nsp:
    """One device. Its clock reads the source's time plus `origin_ns`."""

    def __init__(self, options: ModelOptions, units: Sequence[tuple[int, int]], arm: bool) -> None:
        self.layout = LAYOUTS[options.version or "4.1"]
        self.channels, self._groups = make_channels(options, units, arm)
        self._gemini = options.model != "nsp"
        self._has_electrodes = options.model != "gemini-nsp"
        origin_s = options.clock_s
        if origin_s is None:
            origin_s = _GEMINI_ORIGIN_S if self._gemini else 0
        self.origin_ns = origin_s * NS_PER_S
        outputs = [info.channel for info in self.channels if info.capabilities & DIGITAL_OUT]
        self._outputs = {channel: n + 1 for n, channel in enumerate(outputs)}
        self._high: set[int] = set()
        self._analog = len(self._groups[ANALOG_GROUP - 1].channels)
        self._continuous = bytes(2 * len(self._groups[CONTINUOUS_GROUP - 1].channels))
        self._packets: list[bytes] = []
        self._sent = self._monitors = 0

    def spike(self, time_ns: int, channel: int, unit: int) -> None:
        """Queue a spike, with a made-up waveform."""
        if self._has_electrodes:
            self._queue(time_ns, channel, unit, _SPIKE)

    def advance(self, now_ns: int, arm: Sequence[float]) -> None:
        """Do all that falls due in the millisecond that ends now."""
        if self._continuous:
            for sample in range(-29, 1):
                time_ns = now_ns + sample * NS_PER_MS // 30
                self._queue(time_ns, SAMPLES, CONTINUOUS_GROUP, self._continuous)
        if self._analog:
            shares = (
                min(max(value / limit, -1), 1) for value, limit in zip(arm, ARM_RANGES, strict=True)
            )
            steps = [round(share * 32767) for share in shares][: self._analog]
            self._queue(now_ns, SAMPLES, ANALOG_GROUP, struct.pack(f"<{len(steps)}h", *steps))
        if now_ns // NS_PER_MS % 10 == 0:
            self._queue(now_ns, SYSTEM, HEARTBEAT)
            self._monitors += 1
            counts = struct.pack("<II", self._sent + 1, self._monitors % 2**32)
            self._queue(now_ns, SYSTEM, MONITOR, counts[: self.layout.monitor_bytes])
            self._sent = 0

    def obey(self, datagram: bytes, now_ns: int) -> Edge | Comment | Refused | None:
        """Answer a command, and say what it did.

        Clients probe with every version's layout, so a command in another is passed over.
        """
        packets = self.layout.split(datagram)
        if not packets or packets[0][1] != SYSTEM or not packets[0][2] & REQUEST:
            return None
        kind, payload = packets[0][2] & ~REQUEST, packets[0][3]
        if kind == CONFIG_DUMP:
            self._dump(now_ns)
        elif (
            kind == RUNLEVEL and len(payload) >= 20 and SysInfo.decode(payload).runlevel == RUNNING
        ):
            self._queue(now_ns, SYSTEM, RUNLEVEL, _SYSTEM.encode())
        elif kind == COMMENT:
            self._queue(now_ns, SYSTEM, COMMENT, payload)
            return Comment(decode_comment(self.layout, payload))
        elif kind == SET_OUTPUT and payload:
            return self._set_output(payload, now_ns)
        else:
            return Refused(kind | REQUEST)
        return None

    def take_datagrams(self) -> list[bytes]:
        """Give all that is queued, packed into as few datagrams as the version allows."""
        datagrams: list[bytearray] = []
        for packet in self._packets:
            if not datagrams or len(datagrams[-1]) + len(packet) > self.layout.datagram_bytes:
                datagrams.append(bytearray())
            datagrams[-1] += packet
        self._packets.clear()
        return list(map(bytes, datagrams))

    def _set_output(self, payload: bytes, now_ns: int) -> Edge | None:
        channel, level = OUTPUT_LEVEL.unpack_from(payload)
        if channel not in self._outputs:
            return None
        self._queue(now_ns, SYSTEM, SET_OUTPUT, payload)
        if bool(level) == (channel in self._high):
            return None
        self._high ^= {channel}
        return Edge(self._outputs[channel], bool(level))

    def _dump(self, now_ns: int) -> None:
        name = f"bmiloop emulated {'Gemini' if self._gemini else 'NSP'}"
        major, minor = map(int, self.layout.version.split("."))
        for kind, payload in (
            (CONFIG_DUMP, b""),
            (PROCINFO, ProcInfo(name, len(self.channels), (major, minor)).encode()),
            *((GROUPINFO, group.encode()) for group in self._groups),
            *((CHANINFO, info.encode(self.layout)) for info in self.channels),
            (SYSINFO, _SYSTEM.encode()),
        ):
            self._queue(now_ns, SYSTEM, kind, payload)

    def _queue(self, time_ns: int, channel: int, kind: int, payload: bytes = b"") -> None:
        time = max(time_ns + self.origin_ns, 0)
        if not self._gemini:
            # To 30 kHz ticks. A recording's times were rounded down to nanoseconds, and adding 2
            # gives back the tick that each came from.
            time = (3 * time + 2) // 100_000 % 2**self.layout.time_bits
        self._packets.append(self.layout.pack(time, channel, kind, payload))
        self._sent += 1
