"""The target's last minute as the engine reads it, and what a threshold would have earned there."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from math import nan
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.engine.meter import Meter
from bmiloop.engine.predict import block_to_predict, predict_rewards
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.rule import Goal
from bmiloop.engine.silence import SILENT, UNPROVEN
from bmiloop.messages import Spikes, no_spikes
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import CustomSettings, EnsembleSettings, VetoSettings, WordSettings

from .recent import KEPT_NS, RecentSpikes
from .record import Record

_SPAN_NS = 60 * NS_PER_S
_SHORTEST_SPAN_NS = 3 * NS_PER_S  # a reward rate over less than this would be mostly noise


class WhatIf(NamedTuple):
    """How many rewards a threshold would have earned, and in how long."""

    rewards: int
    span_ns: int

    @property
    def rewards_per_min(self) -> float:
        return self.rewards * NS_PER_MIN / self.span_ns


class RecentReadings:
    """One target's reading at each tick of the last minute.

    The engine's `Meter` takes them from the spikes, so a new target has a past at once. To be
    quick, it is given only the target's electrodes. Vetoes need more than that, and so are taken
    from the logged ticks.
    """

    def __init__(
        self, protocol: Protocol, record: Record, target: str | None, members: Mapping[str, int]
    ) -> None:
        self.target, self.members = target, members
        self._protocol = protocol
        self._record = record
        self._summing = _as_plain_sum(protocol, members)
        self._n_ticks_read = 0
        self.readings: list[Reading] = []
        self.time_ns: Int64s = np.empty(0, np.int64)
        self.rate_hz: Float64s = np.empty(0)  # also of the vetoed windows, as in the log

    def advance(self, spikes: RecentSpikes, now_ns: int) -> None:
        """Read the ticks up to this time that have not been read, and forget the oldest."""
        tick_ns = self._record.tick_ns
        # A tick can be read only while all the spikes of its window are still kept.
        reach_ns = min(_SPAN_NS, KEPT_NS - self._protocol.window_ns)
        first = max(self._n_ticks_read, bisect_right(tick_ns, now_ns - reach_ns))
        stop = bisect_right(tick_ns, now_ns)
        if first >= stop or not self.members:
            return
        self._n_ticks_read = stop
        new = list(self._read(spikes, range(first, stop)))
        n_old = int(np.searchsorted(self.time_ns, now_ns - _SPAN_NS, "right"))
        self.readings = self.readings[n_old:] + new
        new_hz = [rate_hz(reading.count, self._protocol.window_ms) for reading in new]
        new_ns = np.array([reading.time_ns for reading in new], np.int64)
        self.time_ns = np.append(self.time_ns[n_old:], new_ns)
        self.rate_hz = np.append(self.rate_hz[n_old:], new_hz)

    def what_if(
        self, protocol: Protocol, goal: Goal, block_label: str | None, seed: int
    ) -> WhatIf | None:
        """What this goal would have earned under this block's rules, if that can be told yet."""
        span_ns = len(self.readings) * protocol.step_ns
        # A yoked session is paid what another session earned, whatever its own threshold is.
        if span_ns < _SHORTEST_SPAN_NS or protocol.yoke:
            return None
        block = block_to_predict(protocol, block_label)
        return WhatIf(len(predict_rewards(protocol, block, goal, self.readings, seed)), span_ns)

    def _read(self, spikes: RecentSpikes, ticks: range) -> Iterator[Reading]:
        """The readings at these positions in the record's ticks."""
        record = self._record
        start_ns = record.tick_ns[ticks[0]] - self._protocol.window_ns
        meter = self._meter_over(spikes, start_ns, record.tick_ns[ticks[-1]])
        if not meter.target.indices:  # the source has not announced all of the target's units
            return
        position_of = {record.tick_ns[position]: position for position in ticks}
        for window in meter.close_windows():
            position = position_of.get(window.time_ns)
            if position is None:  # a damaged log may lack ticks
                continue
            veto = record.vetoes[position]
            # The veto of a silent electrode depends on the goal, so a prediction finds it anew.
            if veto in (SILENT, UNPROVEN):
                veto = None
            yield self._with_logged_count(meter.read(replace(window, veto=veto)), position)

    def _meter_over(self, spikes: RecentSpikes, start_ns: int, stop_ns: int) -> Meter:
        """A meter that has been given this stretch of the target's electrodes, and its gaps."""
        record, meter = self._record, Meter(self._summing, seed=0)
        indices = record.on_same_electrodes(self.members)
        for index in indices:
            meter.take(record.units[index])
        for source in record.spike_sources:
            meter.take(no_spikes(source, start_ns))
        for gap in record.gaps:
            if gap.stop_ns > start_ns:
                meter.take(gap)
        time_ns, unit = spikes.of_units(indices, start_ns, stop_ns)
        renumbered = np.searchsorted(indices, unit).astype(np.int32)
        for source in record.spike_sources:
            # The meter needs a watermark from every source, and the spikes only once.
            meter.take(Spikes(source, stop_ns, time_ns, renumbered))
            time_ns, renumbered = time_ns[:0], renumbered[:0]
        return meter

    def _with_logged_count(self, reading: Reading, position: int) -> Reading:
        """Use the engine's own count if that tick measured this target.

        It leaves out spikes that came late, and is the only count of a word or a lab's function.
        """
        record = self._record
        if self._protocol.is_summed and record.target_of_tick(position) != self.target:
            return reading
        hz = nan if reading.veto else record.rate_hz[position]
        return replace(reading, count=record.counts[position], rate_hz=hz)


def _as_plain_sum(protocol: Protocol, members: Mapping[str, int]) -> Protocol:
    """The protocol with these units as its target, summed, and with no veto."""
    ensemble = EnsembleSettings.model_construct(
        up=tuple(name for name, sign in members.items() if sign > 0),
        down=tuple(name for name, sign in members.items() if sign < 0),
    )
    no_veto = VetoSettings(check_target=False)
    others = {"word": WordSettings(), "custom": CustomSettings(), "veto": no_veto}
    return protocol.model_copy(update={"ensemble": ensemble, **others})
