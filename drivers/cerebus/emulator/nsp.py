"""An emulated device: packets out, commands in. It does no I/O, and keeps the source's time.

It has the awkward habits that other clients' authors report of real devices.
"""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int16s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S

from ..channel import DIGITAL_OUT, ISOLATED
from ..framing import LAYOUTS, MONITOR, SAMPLES, SYSTEM
from ..packets import (
    CHANINFO,
    COMMENT,
    CONFIG_DUMP,
    FILE_STATE,
    FILTERED_GROUP,
    FILTINFO,
    GROUPINFO,
    HEARTBEAT,
    OUTPUT_LEVEL,
    PROCINFO,
    RATE_HZ,
    RAW_GROUP,
    RECORDING,
    REQUEST,
    RUNLEVEL,
    RUNNING,
    SET_OUTPUT,
    STOPPED,
    SYSINFO,
    ProcInfo,
    SysInfo,
    decode_comment,
)
from .model import (
    ANALOG_GROUP,
    ARM_LABELS,
    ARM_RANGES,
    ModelOptions,
    make_channels,
    make_groups,
)
from .settings import Channel, encode_file_state, encode_spike_filter
from .signals import NO_WAVEFORM

WAVEFORM_NS = 1_600_000
_SURPLUS_CHANNELS = 28  # that a Gemini describes, beyond its own
# A Gemini NSP's stamps on its replies run 4% slow, and catch up this often.
_CATCH_UP_EVERY_NS = 2 * NS_PER_S
_ODD_HEARTBEAT_AHEAD_NS = 80 * NS_PER_MS
_GEMINI_ORIGIN_S = 1_700_000_000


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
        self.channels = make_channels(options, units, arm)
        self.runlevel = options.runlevel
        self._groups = make_groups(self.channels)
        self._voltage_group = options.voltage or 0
        self._electrodes = tuple(channel for channel, _ in units)  # of the voltage's columns
        self._file_state = encode_file_state(RECORDING, "datafile001")
        if not options.recording:
            self._file_state = encode_file_state(STOPPED, "")
        self._gemini = options.model != "nsp"
        self._is_gemini_nsp = options.model == "gemini-nsp"
        self._instrument = 1 if self._is_gemini_nsp else 0
        origin_s = options.clock_s
        if origin_s is None:
            origin_s = _GEMINI_ORIGIN_S if self._gemini else 0
        self.origin_ns = origin_s * NS_PER_S
        outputs = [info.channel for info in self.channels if info.capabilities & DIGITAL_OUT]
        self._outputs = {channel: n + 1 for n, channel in enumerate(outputs)}
        self._high: set[int] = set()
        self._packets: list[bytes] = []
        self._sent = self._monitors = 0

    def spike(self, time_ns: int, channel: int, unit: int, payload: bytes = NO_WAVEFORM) -> None:
        """Queue a spike."""
        if self.runlevel == RUNNING and not self._is_gemini_nsp:
            self._queue(time_ns, channel, unit, payload)

    def sample(self, first_tick: int, steps: Int16s, arm: Sequence[float]) -> None:
        """Queue the group that has the source's voltage, from its (sample, electrode) steps."""
        group, layout = self._groups.get(self._voltage_group), self.layout
        if self.runlevel != RUNNING or not (group and group.channels):
            return
        # One packet is copied and filled in, since making 30,000 a second one by one is slow.
        first = layout.pack(
            0, SAMPLES, group.group, self._sample(group.group, arm), self._instrument
        )
        packets = np.frombuffer(first, np.uint8)[None].repeat(len(steps), axis=0)
        ticks, time_bytes = range(first_tick, first_tick + len(steps)), layout.time_bits // 8
        stamps = [self._stamp(tick * NS_PER_S // RATE_HZ) for tick in ticks]
        packets[:, :time_bytes].view(f"<u{time_bytes}")[:, 0] = stamps
        payloads = packets[:, layout.header.size :].view("<i2")
        if group.channels == self._electrodes:
            payloads[:, : steps.shape[1]] = steps
        else:
            places, columns = _place_electrodes(group.channels, self._electrodes)
            payloads[:, places] = steps[:, columns]
        self._packets += map(np.ndarray.tobytes, packets)
        self._sent += len(packets)

    def change(self, now_ns: int, channel: int, kind: int = CHANINFO, **settings: Any) -> None:
        """Change a channel as an operator would in Central, and tell every client."""
        self.channels[channel - 1] = changed = self.channels[channel - 1]._replace(**settings)
        self.tell(now_ns, kind, changed.encode(self.layout))
        before, self._groups = self._groups, make_groups(self.channels)
        for number, group in self._groups.items():
            if group != before[number]:
                self.tell(now_ns, GROUPINFO, group.encode())

    def tell(self, now_ns: int, kind: int, payload: bytes = b"") -> None:
        """Queue a reply to a command, whoever gave that."""
        if self._is_gemini_nsp:
            now_ns -= now_ns % _CATCH_UP_EVERY_NS // 25
        self._queue(now_ns, SYSTEM, kind, payload)

    def advance(self, now_ns: int, arm: Sequence[float]) -> None:
        """Do all that falls due in the millisecond that ends now."""
        if self.runlevel != RUNNING:
            return
        for group in (FILTERED_GROUP, RAW_GROUP):
            if self._groups[group].channels and group != self._voltage_group:
                payload = self._sample(group, arm)
                for sample in range(-29, 1):
                    self._queue(now_ns + sample * NS_PER_MS // 30, SAMPLES, group, payload)
        if self._groups[ANALOG_GROUP].channels:
            self._queue(now_ns, SAMPLES, ANALOG_GROUP, self._sample(ANALOG_GROUP, arm))
        if now_ns // NS_PER_MS % 10 == 0:
            is_odd = self._is_gemini_nsp and now_ns % _CATCH_UP_EVERY_NS == 0
            self._queue(now_ns + (_ODD_HEARTBEAT_AHEAD_NS if is_odd else 0), SYSTEM, HEARTBEAT)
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
        elif kind == RUNLEVEL and _only_asks_runlevel(payload):
            self.tell(now_ns, RUNLEVEL, self._describe_system())
        elif kind == COMMENT:
            self.tell(now_ns, COMMENT, payload)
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

    def _sample(self, group: int, arm: Sequence[float]) -> bytes:
        """One instant of a group: the arm on the inputs that bear its labels, and zeros."""
        channels = self._groups[group].channels
        if not channels or self.channels[channels[-1] - 1].capabilities & ISOLATED:
            return bytes(2 * len(channels))  # they are all electrodes, since those come first
        steps = {
            label: round(min(max(value / limit, -1), 1) * 32767)
            for label, value, limit in zip(ARM_LABELS, arm, ARM_RANGES, strict=True)
        }
        readings = [steps.get(self.channels[channel - 1].label, 0) for channel in channels]
        return struct.pack(f"<{len(readings)}h", *readings)

    def _describe_system(self) -> bytes:
        return SysInfo(30_000, 48, 10, self.runlevel).encode()

    def _set_output(self, payload: bytes, now_ns: int) -> Edge | None:
        channel, level = OUTPUT_LEVEL.unpack_from(payload)
        if channel not in self._outputs:
            return None
        self.tell(now_ns, SET_OUTPUT, payload)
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
            *((GROUPINFO, group.encode()) for group in self._groups.values()),
            (FILTINFO, encode_spike_filter()),
            *((CHANINFO, info.encode(self.layout)) for info in self.channels),
        ):
            self.tell(now_ns, kind, payload)
        if self._gemini:
            self._dump_surplus(now_ns)
        self.tell(now_ns, FILE_STATE, self._file_state)
        self.tell(now_ns, SYSINFO, self._describe_system())

    def _dump_surplus(self, now_ns: int) -> None:
        """Describe channels beyond the last, and another device's under our own numbers."""
        for n in range(1, _SURPLUS_CHANNELS + 1):
            beyond = self.channels[0]._replace(channel=len(self.channels) + n)
            self.tell(now_ns, CHANINFO, beyond.encode(self.layout))
            self._queue(now_ns, SYSTEM, CHANINFO, Channel(n, 0).encode(self.layout), foreign=True)

    def _queue(
        self, time_ns: int, channel: int, kind: int, payload: bytes = b"", foreign: bool = False
    ) -> None:
        instrument = self._instrument + 1 if foreign else self._instrument
        self._packets.append(
            self.layout.pack(self._stamp(time_ns), channel, kind, payload, instrument)
        )
        self._sent += 1

    def _stamp(self, time_ns: int) -> int:
        time = max(time_ns + self.origin_ns, 0)
        if self._gemini:
            return time
        # To 30 kHz ticks. A recording's times were rounded down to nanoseconds, and adding 2 gives
        # back the tick that each came from.
        return (3 * time + 2) // 100_000 % (1 << self.layout.time_bits)


@cache
def _place_electrodes(members: tuple[int, ...], electrodes: tuple[int, ...]) -> Int64s:
    """For each electrode in a group: its place in the packet, and its column in the voltage."""
    pairs = [(n, electrodes.index(each)) for n, each in enumerate(members) if each in electrodes]
    return np.array(pairs, np.int64).reshape(-1, 2).T


def _only_asks_runlevel(payload: bytes) -> bool:
    """A request for "running" changes nothing, and is answered. Any other would reset a device."""
    return len(payload) >= 20 and SysInfo.decode(payload).runlevel == RUNNING
