"""From a device's datagrams to voltage, in place of its own spikes. It does no I/O."""

import struct

import numpy as np
from typing_extensions import override

from bmiloop.clock import NS_PER_MS
from bmiloop.detection.voltage import Voltage
from bmiloop.messages import FromSource, Health
from bmiloop.rig.source import Setup

from .address import Options
from .clock import SILENCE_NS
from .config import Config, NewSorting
from .electrodes import electrode_name
from .group import Group
from .packets import GROUPINFO, RATE_HZ, is_chaninfo
from .sieve import GroupSieve
from .stream import Stream
from .timeline import Timeline

_STOPPED_AFTER_NS = 200 * NS_PER_MS
_CHANGED = "the group's channels were changed"


class VoltageStream(Stream):
    """Gives no spikes. Each `flush` leaves the voltage for `take_voltage`.

    Set `guard_ns` to that of detection, and batches fall due just as they can close a window.
    Detection makes the gaps for lost samples, and is only told the reason.
    """

    def __init__(self, setup: Setup, options: Options, config: Config, ticks_per_s: int) -> None:
        super().__init__(setup, options, config, ticks_per_s)
        assert options.voltage
        rate_hz = RATE_HZ if self.is_gemini else ticks_per_s
        self.group = Group(setup, config, options.voltage, rate_hz)
        self._ticks_per_sample = ticks_per_s / rate_hz
        self._timeline: Timeline | None = None
        self._voltage: list[Voltage] = []
        self._newest_ns = 0  # of the group's packets that fit its members
        self._misfits = False
        self._lost_because = self._change = ""
        self._follow_members()
        self._report()

    @override
    def take(self, datagram: bytes, host_ns: int) -> None:
        super().take(self._sieve.sift(datagram), host_ns)

    @override
    def begin(self) -> None:
        self._timeline = Timeline(self.clock, self._ticks_per_sample)
        self._newest_ns = self.clock.now_ns
        self.flush()
        self._lost_because = ""

    @property
    @override
    def due(self) -> bool:
        return self._reached_ns() >= self._due_ns

    @override
    def flush(self) -> list[FromSource]:
        self._due_ns = self._next_batch_ns(self._reached_ns() - self.guard_ns) + self.guard_ns
        stamps, counts = self._sieve.take()
        if self._timeline and not self._change:
            if self._columns is not None:
                counts = np.ascontiguousarray(counts[:, self._columns])
            if runs := self._timeline.cut(stamps, counts, self._lost_because):
                self._voltage += runs
                self._lost_because = ""
        self._report()
        gaps, self._gaps = self._gaps, {}
        return [*gaps.values(), *self._sampler.flush()]

    def take_voltage(self) -> list[Voltage]:
        """Give the voltage that was flushed."""
        voltage, self._voltage = self._voltage, []
        return voltage

    def _reached_ns(self) -> int:
        """Other packets may be ahead of the group's. They count only once it has stopped."""
        return max(self._newest_ns, self.clock.now_ns - SILENCE_NS)

    @override
    def _take_sample(self, time: int, group: int, payload: bytes, host_ns: int) -> None:
        super()._take_sample(time, group, payload, host_ns)
        if group == self.group.number:
            self._misfits = len(payload) != self._sieve.payload_bytes
            if not self._misfits and (time_ns := self.clock.to_ns(time)) is not None:
                self._newest_ns = max(self._newest_ns, min(time_ns, self.clock.now_ns))

    @override
    def _take_spike(self, time_ns: int, channel: int, unit: int, payload: bytes) -> None:
        """The device may go on extracting spikes, for Central's recording."""

    @override
    def _take_monitor(self, payload: bytes) -> None:
        """The stamps show a loss exactly, and sooner than the count of packets."""

    @override
    def _take_settings(self, kind: int, payload: bytes, instrument: int) -> None:
        channel = struct.unpack_from("<I", payload)[0] if is_chaninfo(kind) else 0
        before = self._config.channels.get(channel)
        super()._take_settings(kind, payload, instrument)
        if before and before != (after := self._config.channels.get(channel, before)):
            if what := self.group.note_channel(before, after):
                electrode = electrode_name(channel)
                super()._note_gap(electrode, f"{electrode} {what}", electrode=electrode)
            self._review_members()
        elif kind == GROUPINFO:
            self._review_members()

    @override
    def _follow_sorting(self, sorting: NewSorting) -> None:
        if sorting.alters_voltage:
            super()._note_gap("filter", f"every electrode {sorting.what}")

    @override
    def _note_gap(
        self, key: str, reason: str, since_ns: int | None = None, electrode: str = ""
    ) -> None:
        if self._timeline and self._timeline.is_outdated:
            self._sieve.take()  # stamps from before a reset cannot be told from those after it
            self._timeline = Timeline(self.clock, self._ticks_per_sample)
            self._lost_because = reason
        elif key != "time":
            self._lost_because = self._lost_because or reason

    def _review_members(self) -> None:
        change = self.group.describe_change()
        if (self.group.members, change) != (self._members, self._change):
            # Packets in the new order may have come before word of it.
            super()._note_gap("members", _CHANGED, self.clock.now_ns - SILENCE_NS)
            self._change, self._lost_because = change, _CHANGED
            self._follow_members()
            self._report()

    def _follow_members(self) -> None:
        self._members = members = self.group.members
        self._sieve = GroupSieve(self._config.layout, self.group.number, len(members))
        # Columns that follow the electrodes, such as analog inputs, are ignored by detection.
        columns = [] if self._change else self.group.columns
        self._columns = None if columns == list(range(len(columns))) else columns

    def _report(self) -> None:
        part, number = f"{self._name} voltage", self.group.number
        has_stopped = self._timeline and self.clock.now_ns - self._newest_ns > _STOPPED_AFTER_NS
        if self._change:
            health = Health(part, "fault", self._change)
        elif has_stopped and self._misfits:
            text = (
                f"The packets of group {number} no longer fit its list of channels. Undo the last "
                "change in Central, or start a new session."
            )
            health = Health(part, "fault", text)
        elif has_stopped:
            text = f"The device runs, but sends no voltage in group {number}. Check Central."
            health = Health(part, "alarm", text)
        else:
            health = Health(part, "ok", self.group.describe())
        self.state.report_health(health)
