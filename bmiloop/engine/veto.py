"""Movements and artefacts: reasons that a window must earn nothing, whatever its count."""

from bisect import bisect_left

import numpy as np

from bmiloop.arrays import Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.coincidence import Coincidences
from bmiloop.engine.hand import HAND_LOST_NS, SPEED_SPAN_NS
from bmiloop.engine.target import Target
from bmiloop.messages import ACCELERATION, HAND, Samples, Spikes
from bmiloop.protocol import Protocol


class Motion:
    """Watches how fast one sensor's first three channels change."""

    def __init__(self, limit_per_s: float, span_ns: int) -> None:
        self.limit_per_s = limit_per_s
        self._span_ns = span_ns
        self._time_ns: Int64s = np.empty(0, np.int64)
        self._values: Float64s = np.empty((0, 3))
        self._heard_ns: list[int] = []
        self._moved_ns: list[int] = []

    def take(self, samples: Samples) -> None:
        """Compare each new sample with the last one that is at least a span older."""
        n_old = len(self._time_ns)
        time_ns = np.concatenate([self._time_ns, samples.time_ns])
        values = np.concatenate(
            [self._values, samples.data.reshape(len(samples.time_ns), -1)[:, :3]]
        )
        in_order = np.append(True, time_ns[1:] > np.maximum.accumulate(time_ns)[:-1])
        usable = in_order & np.isfinite(values).all(axis=1)
        time_ns, values = time_ns[usable], values[usable]
        earlier = np.searchsorted(time_ns, time_ns - self._span_ns, "right") - 1
        change = np.linalg.norm(values - values[earlier], axis=1) * NS_PER_S
        moved = (earlier >= 0) & (change > self.limit_per_s * (time_ns - time_ns[earlier]))
        self._heard_ns += time_ns[n_old:].tolist()
        self._moved_ns += time_ns[n_old:][moved[n_old:]].tolist()
        first_needed = max(earlier[-1], 0) if len(earlier) else 0
        self._time_ns, self._values = time_ns[first_needed:], values[first_needed:]

    def check(self, start_ns: int, stop_ns: int) -> str | None:
        """This window's veto, if any. A silent sensor vetoes too: it could hide a movement."""
        del self._moved_ns[: bisect_left(self._moved_ns, start_ns)]
        del self._heard_ns[: bisect_left(self._heard_ns, stop_ns - HAND_LOST_NS)]
        if self._moved_ns and self._moved_ns[0] < stop_ns:
            return "movement"
        return None if self._heard_ns and self._heard_ns[0] < stop_ns else "sensor lost"


class Vetoes:
    """The protocol's vetoes for movement, and for events on many electrodes at once."""

    def __init__(self, protocol: Protocol, target: Target) -> None:
        self._target = target
        self._window_ns = protocol.window_ns
        self._sensors: dict[str, Motion] = {}
        self._bursts: Coincidences | None = None
        self._electrode_numbers: dict[str, int] = {}
        self._electrode_of_unit: Int32s = np.empty(0, np.int32)
        self.follow(protocol)

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings. A veto that stays on keeps what it has seen."""
        veto, before, self._sensors = protocol.veto, self._sensors, {}
        for signal, limit_per_s, span_ns in (
            (ACCELERATION, veto.jerk_g_per_s, 1),  # from sample to sample
            (HAND, veto.hand_mm_per_s, SPEED_SPAN_NS),
        ):
            if limit_per_s:
                self._sensors[signal] = before.get(signal) or Motion(limit_per_s, span_ns)
                self._sensors[signal].limit_per_s = limit_per_s
        if at_least := veto.artefact_electrodes:
            self._bursts = self._bursts or Coincidences(NS_PER_MS, at_least)
            self._bursts.at_least = at_least
        else:
            self._bursts = None

    def take_samples(self, samples: Samples) -> None:
        """Take an analog signal, if a veto watches it."""
        if sensor := self._sensors.get(samples.signal):
            sensor.take(samples)

    def take_spikes(self, spikes: Spikes) -> None:
        """Take the spikes of all units, if artefacts are watched for."""
        if self._bursts:
            electrodes = np.take(self._electrodes(), spikes.unit, mode="clip")
            # Each spike counts in two bins, so that a burst on the edge of one is not halved.
            for shift_ns in (0, NS_PER_MS):
                self._bursts.add(spikes.time_ns + shift_ns, electrodes)

    def check(self, tick_ns: int) -> str | None:
        """The first reason to veto this tick. Call it on every tick, so old data are dropped."""
        start_ns, first_reason = tick_ns - self._window_ns, None
        for sensor in self._sensors.values():
            reason = sensor.check(start_ns, tick_ns)
            first_reason = first_reason or reason
        if self._bursts and self._bursts.count(start_ns, tick_ns):
            return first_reason or "artefact"
        return first_reason

    def _electrodes(self) -> Int32s:
        numbers = self._electrode_numbers
        if new_units := self._target.units[len(self._electrode_of_unit) :]:
            added = [numbers.setdefault(unit.electrode, len(numbers)) for unit in new_units]
            self._electrode_of_unit = np.append(self._electrode_of_unit, np.array(added, np.int32))
        return self._electrode_of_unit
