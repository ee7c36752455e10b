"""From each source's own units and clock to the session's, before the engine sees them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from bmiloop.arrays import Int32s
from bmiloop.clock import NS_PER_S
from bmiloop.graph.wire import Data
from bmiloop.messages import (
    CHANNELS,
    Connected,
    End,
    FromSource,
    Gap,
    Health,
    Input,
    NewUnit,
    Overdue,
    Relay,
    Samples,
    Spikes,
)
from bmiloop.rig.clocks import ClockOffset
from bmiloop.rig.wiring import SourcePlan
from bmiloop.units import MAX_UNITS

_MAX_LEAD_NS = 60 * NS_PER_S  # a time this far ahead of the host's clock is garbage


@dataclass
class _Feed:
    gives_spikes: bool
    clock: ClockOffset = field(default_factory=ClockOffset)
    unit_index: list[int] = field(default_factory=list)  # the session's, by the source's own
    unit_table: Int32s = field(default_factory=lambda: np.empty(0, np.int32))
    watermark_ns: int | None = None  # the last that the engine was given
    lost: str = ""  # why data were dropped since then
    heard_host_ns: int = 0


class Intake:
    def __init__(self, sources: Mapping[str, SourcePlan], step_ns: int) -> None:
        self._feeds = {name: _Feed(plan.role == "spikes") for name, plan in sources.items()}
        self._master = next(iter(self._feeds.values()))
        self._step_ns = step_ns
        self._prefixed = sum(feed.gives_spikes for feed in self._feeds.values()) > 1
        self._has_hand_source = any(plan.role == "hand" for plan in sources.values())
        self._index_of: dict[str, int] = {}

    def silence_ns(self, source: str, host_ns: int) -> int:
        heard_ns = self._feeds[source].heard_host_ns
        return host_ns - heard_ns if heard_ns else 0

    def note_loss(self, source: str, reason: str) -> None:
        """The source's next spikes will come after a gap."""
        self._feeds[source].lost = reason

    def take(
        self, source: str, data: Data, host_ns: int, shed: str = ""
    ) -> Iterator[Input | Relay]:
        """The engine's inputs. With a reason to shed, bulk data are dropped and a gap follows."""
        feed = self._feeds[source]
        for message in data.messages:
            if isinstance(message, Spikes):
                if not self._is_plausible(feed, message, data.host_ns):
                    feed.lost = "the source sent impossible times or units"
                    continue
                feed.clock.observe(message.watermark_ns, data.host_ns)
                feed.heard_host_ns = data.host_ns
            if shed and isinstance(message, Spikes | Samples):
                feed.lost = shed
            else:
                yield from self._translate(source, feed, message, host_ns)

    def _is_plausible(self, feed: _Feed, spikes: Spikes, host_ns: int) -> bool:
        if (
            feed.clock.ns is not None
            and spikes.watermark_ns > host_ns - feed.clock.ns + _MAX_LEAD_NS
        ):
            return False
        if not (len(spikes.unit) and feed.gives_spikes):
            return True
        known = spikes.unit.view(np.uint32).max() < len(feed.unit_index)  # negatives are huge
        return bool(known and spikes.time_ns.max() < spikes.watermark_ns + _MAX_LEAD_NS)

    def _translate(
        self, source: str, feed: _Feed, message: FromSource, host_ns: int
    ) -> Iterator[Input | Relay]:
        shift_ns = self._shift_ns(feed)
        match message:
            case Spikes() if feed.gives_spikes and shift_ns is not None:
                yield from self._spikes(source, feed, message, shift_ns, host_ns)
            case Samples() if shift_ns is not None:
                # Two hands would fight: one from --hand replaces the spike source's own.
                if not (self._has_hand_source and feed.gives_spikes and message.signal in CHANNELS):
                    yield replace(message, time_ns=message.time_ns + shift_ns)
            case Gap() if shift_ns is not None:
                start_ns, stop_ns = message.start_ns + shift_ns, message.stop_ns + shift_ns
                prefix = f"{source}/" if self._prefixed and message.electrode else ""
                yield Gap(source, start_ns, stop_ns, message.reason, prefix + message.electrode)
            case NewUnit() if feed.gives_spikes:
                yield from self._unit(source, feed, message)
            case Connected():
                feed.unit_index.clear()
                yield message
            case End() if not feed.gives_spikes:
                feed.heard_host_ns = 0
                yield Health(source, "alarm", message.reason)
            case End() | Health() | Relay():
                yield message

    def _shift_ns(self, feed: _Feed) -> int | None:
        """What puts this source's times on the master's clock, once both have been heard."""
        if feed is self._master:
            return 0
        if feed.clock.ns is None or self._master.clock.ns is None:
            return None
        return feed.clock.ns - self._master.clock.ns

    def _unit(self, source: str, feed: _Feed, unit: NewUnit) -> Iterator[NewUnit]:
        if self._prefixed:
            unit = replace(
                unit, name=f"{source}/{unit.name}", electrode=f"{source}/{unit.electrode}"
            )
        if unit.name not in self._index_of:
            if len(self._index_of) == MAX_UNITS:
                return  # its spikes will be of an unknown unit, and leave a gap
            self._index_of[unit.name] = len(self._index_of)
            yield unit
        feed.unit_index.append(self._index_of[unit.name])
        feed.unit_table = feed.unit_table[:0]

    def _spikes(
        self, source: str, feed: _Feed, spikes: Spikes, shift_ns: int, host_ns: int
    ) -> Iterator[Input]:
        watermark_ns = spikes.watermark_ns + shift_ns
        if (previous_ns := feed.watermark_ns) is not None:
            if feed.lost:
                yield Gap(source, previous_ns, watermark_ns, feed.lost)
            on_time_from_ns = host_ns - (self._master.clock.ns or 0) - self._step_ns
            next_tick_ns = (previous_ns // self._step_ns + 1) * self._step_ns
            if min(next_tick_ns, watermark_ns) < on_time_from_ns:
                yield Overdue(on_time_from_ns)
        feed.watermark_ns, feed.lost = watermark_ns, ""
        if len(feed.unit_table) != len(feed.unit_index):
            feed.unit_table = np.array(feed.unit_index, np.int32)
        time_ns = spikes.time_ns + shift_ns if shift_ns else spikes.time_ns
        yield Spikes(source, watermark_ns, time_ns, feed.unit_table[spikes.unit], spikes.bin_ns)
