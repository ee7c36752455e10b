"""Reasons that a window must earn nothing, whatever its count."""

from bisect import bisect_left

import numpy as np

from bmiloop.arrays import Float64s, Int32s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.coincidence import Coincidences
from bmiloop.engine.reach import HAND_LOST_NS, SPEED_SPAN_NS
from bmiloop.engine.target import Target
from bmiloop.messages import ACCELERATION, HAND, Samples, Spikes
from bmiloop.protocol import Protocol

SILENT, UNPROVEN = "silent electrode", "no event since the win"
_SILENT_MS = 2000


class Motion:
    """Watches how fast one sensor's first three channels change."""

    def __init__(self, limit_per_s: float, span_ns: int) -> None:
        self._limit_per_s = limit_per_s
        self._span_ns = span_ns
        self._time_ns: Int64s = np.empty(0, np.int64)
        self._values: Float64s = np.empty((0, 3))
        self._heard_ns: list[int] = []
        self._moved_ns: list[int] = []

    def take(self, samples: Samples) -> None:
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
        moved = (earlier >= 0) & (change > self._limit_per_s * (time_ns - time_ns[earlier]))
        self._heard_ns += time_ns[n_old:].tolist()
        self._moved_ns += time_ns[n_old:][moved[n_old:]].tolist()
        kept = max(earlier[-1], 0) if len(earlier) else 0
        self._time_ns, self._values = time_ns[kept:], values[kept:]

    def check(self, start_ns: int, stop_ns: int) -> str | None:
        """A sensor that has fallen silent cannot vouch for stillness."""
        del self._moved_ns[: bisect_left(self._moved_ns, start_ns)]
        del self._heard_ns[: bisect_left(self._heard_ns, stop_ns - HAND_LOST_NS)]
        if self._moved_ns and self._moved_ns[0] < stop_ns:
            return "movement"
        return None if self._heard_ns and self._heard_ns[0] < stop_ns else "sensor lost"


class Vetoes:
    def __init__(self, protocol: Protocol, target: Target) -> None:
        veto, self._target, self._window_ns = protocol.veto, target, protocol.window_ns
        limits = {ACCELERATION: (veto.jerk_g_per_s, 1), HAND: (veto.hand_mm_per_s, SPEED_SPAN_NS)}
        self._sensors = {
            name: Motion(limit, span) for name, (limit, span) in limits.items() if limit
        }
        many = veto.artefact_electrodes
        self._bursts = Coincidences(NS_PER_MS, many) if many else None
        self._silent_ms = veto.silent_ms
        self._number_of: dict[str, int] = {}
        self._electrode: Int32s = np.empty(0, np.int32)  # of each unit
        self._alive_ns: dict[int, int] = {}
        self._won_ns: int | None = None

    def take_samples(self, samples: Samples) -> None:
        if sensor := self._sensors.get(samples.signal):
            sensor.take(samples)

    def take_spikes(self, spikes: Spikes) -> None:
        if self._bursts:
            electrodes = (
                np.take(self._electrodes(), spikes.unit, mode="clip")
                if len(spikes.unit)
                else spikes.unit
            )
            # Each spike counts in two bins, so that a burst on the edge of one is not halved.
            for shift_ns in (0, NS_PER_MS):
                self._bursts.add(spikes.time_ns + shift_ns, electrodes)

    def note_win(self, time_ns: int) -> None:
        self._won_ns = time_ns

    def check(self, time_ns: int) -> str | None:
        """Call this on every tick, and `check_electrodes` on every one that passes."""
        start_ns = time_ns - self._window_ns
        reasons = [sensor.check(start_ns, time_ns) for sensor in self._sensors.values()]
        if self._bursts and self._bursts.count(start_ns, time_ns):
            reasons.append("artefact")
        return next(filter(None, reasons), None) if reasons else None

    def check_electrodes(self, time_ns: int, counts: Int32s, silence_earns: bool) -> str | None:
        watched = silence_earns if self._silent_ms is None else self._silent_ms > 0
        if not (watched and self._target.indices):
            return None
        alive_ns = self._last_alive_ns(time_ns, counts)
        if alive_ns is None or time_ns - alive_ns >= (self._silent_ms or _SILENT_MS) * NS_PER_MS:
            return SILENT
        # Any earlier window may hold spikes from before the win.
        proven = self._won_ns is None or alive_ns >= self._won_ns + self._window_ns
        return None if proven else UNPROVEN

    def _last_alive_ns(self, time_ns: int, counts: Int32s) -> int | None:
        """The last tick whose window had an event, on the target's quietest electrode."""
        electrodes = self._electrodes()
        ours = {int(electrodes[index]) for index in self._target.indices}
        for electrode in ours:
            if counts[electrodes[: len(counts)] == electrode].any():
                self._alive_ns[electrode] = time_ns
        return min(self._alive_ns[e] for e in ours) if ours <= self._alive_ns.keys() else None

    def _electrodes(self) -> Int32s:
        if new := self._target.units[len(self._electrode) :]:
            numbers = [self._number_of.setdefault(u.electrode, len(self._number_of)) for u in new]
            self._electrode = np.append(self._electrode, np.array(numbers, np.int32))
        return self._electrode
