"""What a device has said about itself."""

import struct
from typing import NamedTuple

from .channel import DIGITAL_OUT, ChanInfo
from .framing import PCA_BASIS, SYSTEM, Layout
from .packets import (
    ADAPTIVE_FILTER,
    FILE_STATE,
    FILTINFO,
    GROUPINFO,
    MODEL_RESET,
    PROCINFO,
    RAW_GROUP,
    REFERENCE_FILTER,
    RUNLEVEL,
    RUNNING,
    SORTING_RESET,
    SYSINFO,
    FileState,
    FiltInfo,
    GroupInfo,
    ProcInfo,
    SysInfo,
    is_chaninfo,
)

# The types of reply to a change in a channel's reference, or in how it finds and sorts spikes.
_DETECTION_REPLIES = {0x47, *range(0x49, 0x50)}
_RESETS = {SORTING_RESET: "sorting was reset", MODEL_RESET: "sorting model was reset"}
_COMMON_FILTERS = {REFERENCE_FILTER: "common reference", ADAPTIVE_FILTER: "adaptive filter"}
_BASIS_HEAD = struct.Struct("<I8x")


class NewSorting(NamedTuple):
    """A channel's units no longer stand for the same spikes."""

    channel: int | None  # None for every channel
    what: str  # words that follow the channel's name
    alters_voltage: bool = False  # on every channel, and not only the spikes that are found in it


class Config:
    """The device's settings, gathered from its system packets and kept up to date.

    A Gemini also describes channels beyond its last, and those of the other devices in its system,
    whose numbers clash with its own. All of those are left out.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.system: SysInfo | None = None
        self.processor: ProcInfo | None = None
        self.file: FileState | None = None
        self.channels: dict[int, ChanInfo] = {}
        self.groups: dict[int, GroupInfo] = {}
        self.filters: dict[int, FiltInfo] = {}
        self.bases: dict[int, bytes] = {}  # by channel: three float32 for each sample of a waveform
        self._instrument: int | None = None  # this device's number in its system
        self._payloads: dict[tuple[int, int], bytes] = {}  # by instrument and channel
        self._all_groups: dict[tuple[int, int], GroupInfo] = {}
        self._common_filters: dict[int, bytes] = {}

    def take(self, kind: int, payload: bytes, instrument: int) -> NewSorting | None:
        """Note a system packet, and say if it changes what any unit is."""
        if is_chaninfo(kind):
            return self._take_channel(kind, payload, instrument)
        if kind in (SYSINFO, RUNLEVEL):
            self.system = SysInfo.decode(payload)
            # The end of the settings is the better witness: an answer may repeat our own number.
            if self._instrument is None or (kind == SYSINFO and not self.complete):
                self._instrument = instrument
                self._select_ours()
        elif kind == PROCINFO:
            before, self.processor = self.processor, ProcInfo.decode(payload)
            if self.processor != before:
                self._select_ours()
        elif kind == FILE_STATE:
            self.file = FileState.decode(payload, self.file)
        elif kind == FILTINFO:
            described = FiltInfo.decode(payload)
            self.filters[described.number] = described
        elif kind == GROUPINFO:
            group = GroupInfo.decode(payload)
            self._all_groups[instrument, group.group] = group
            if self._is_ours(instrument):
                self.groups[group.group] = group
        elif kind == PCA_BASIS:
            return self._take_basis(payload)
        elif kind in _RESETS:
            return NewSorting(None, f"changed: the {_RESETS[kind]}")
        elif kind in _COMMON_FILTERS:
            return self._take_common_filter(kind, payload)
        return None

    @property
    def is_running(self) -> bool:
        """As far as the device has said."""
        return not self.system or self.system.runlevel == RUNNING

    @property
    def missing(self) -> list[int]:
        """The channels whose settings have not come. Such a burst often loses some."""
        count = min(self.processor.channels, SYSTEM) if self.processor else 0
        return [channel for channel in range(1, count + 1) if channel not in self.channels]

    @property
    def complete(self) -> bool:
        groups = {info.group or RAW_GROUP for info in self.analog_inputs if info.is_sampled}
        has_all = not self.missing and groups <= self.groups.keys()
        return bool(self.processor and self.system and has_all)

    @property
    def analog(self) -> list[ChanInfo]:
        """The electrodes and the analog inputs."""
        return [info for _, info in sorted(self.channels.items()) if info.is_analog]

    @property
    def electrodes(self) -> list[ChanInfo]:
        return [info for info in self.analog if info.is_electrode]

    @property
    def analog_inputs(self) -> list[ChanInfo]:
        return [info for info in self.analog if not info.is_electrode]

    @property
    def digital_outputs(self) -> list[ChanInfo]:
        return [i for _, i in sorted(self.channels.items()) if i.capabilities & DIGITAL_OUT]

    def _is_ours(self, instrument: int, channel: int = 1) -> bool:
        """Whether it may be. The packets that tell can come last."""
        last = self.processor.channels if self.processor else SYSTEM
        return self._instrument in (None, instrument) and 0 < channel <= last

    def _select_ours(self) -> None:
        self.groups = {n: group for (of, n), group in self._all_groups.items() if self._is_ours(of)}
        self.channels = {
            channel: ChanInfo.decode(payload, self.layout)
            for (instrument, channel), payload in self._payloads.items()
            if self._is_ours(instrument, channel)
        }

    def _take_channel(self, kind: int, payload: bytes, instrument: int) -> NewSorting | None:
        (channel,) = struct.unpack_from("<I", payload)
        payload += self._payloads.get((instrument, channel), b"")[len(payload) :]
        before, after = self.channels.get(channel), ChanInfo.decode(payload, self.layout)
        self._payloads[instrument, channel] = payload
        if not self._is_ours(instrument, channel):
            return None
        self.channels[channel] = after
        if before:
            what = after.detection.describe_change(before.detection)
        else:  # a listener has nothing to compare it with
            what = "was sorted anew" if kind in _DETECTION_REPLIES else ""
        return NewSorting(channel, what) if what and after.is_analog else None

    def _take_basis(self, payload: bytes) -> NewSorting | None:
        (channel,), basis = _BASIS_HEAD.unpack_from(payload), payload[_BASIS_HEAD.size :]
        if not 0 < channel < SYSTEM or basis == self.bases.get(channel):  # 0 is a mere request
            return None
        self.bases[channel] = basis
        return NewSorting(channel, "got a new PCA basis")

    def _take_common_filter(self, kind: int, payload: bytes) -> NewSorting | None:
        (mode,) = struct.unpack_from("<4xI", payload)
        settings = payload[4:] if mode else b""  # it counts as off until we hear otherwise
        before, self._common_filters[kind] = self._common_filters.get(kind, b""), settings
        if settings == before:
            return None
        return NewSorting(None, f"got a new {_COMMON_FILTERS[kind]}", alters_voltage=True)
