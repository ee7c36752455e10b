"""Which waveforms a session keeps, and whether those of its target drift. There is no I/O here.

A live session's recorder and an offline run both use it. Units and times are the session's.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from bmiloop.arrays import Bools, Float32s, Int32s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.detection.shapes import (
    AMPLITUDE_LIMIT,
    BASELINE_SPIKES,
    RECENT_SPIKES,
    REST_NS,
    Drift,
    MeanWaveform,
    average,
    compare,
)
from bmiloop.messages import Health, Waveforms
from bmiloop.session.interest import Interest
from bmiloop.units import MAX_UNITS

SHAPE_ALARM = "shape "  # begins the part of the alarm about a unit's waveform

_SAMPLE_EVERY_NS = 4 * NS_PER_S
_CLEARS_AT = 0.75  # of the limits, so that an alarm does not flicker while a unit is near them
_NEVER_NS = -(2**62)
_DRIFTED: dict[Drift, str] = {
    "smaller": f"have shrunk by {AMPLITUDE_LIMIT:.0%} or more",
    "larger": f"have grown by {AMPLITUDE_LIMIT:.0%} or more",
    "reshaped": "have changed shape",
}


class UnitShape:
    """One unit's baseline, which is its first rested spikes, and its latest rested spikes."""

    def __init__(self) -> None:
        self.baseline: MeanWaveform | None = None
        self.recent: deque[tuple[int, Float32s]] = deque(maxlen=RECENT_SPIKES)  # time, microvolts
        self.rate_hz = 0.0
        self._first_uv: list[Float32s] = []
        self._n_spikes = self._n_judged = 0
        self._drift: Drift | None = None

    def add(self, time_ns: int, waveform_uv: Float32s, rate_hz: float) -> None:
        """Take the next rested spike."""
        # If the source now cuts its spikes to another length, the old ones are no baseline.
        if self.recent and waveform_uv.shape != self.recent[-1][1].shape:
            self.baseline, self._first_uv, self._drift = None, [], None
            self._n_spikes = self._n_judged = 0
            self.recent.clear()
        self.recent.append((time_ns, waveform_uv))
        self.rate_hz = rate_hz
        self._n_spikes += 1
        if self.baseline is None:
            self._first_uv.append(waveform_uv)
            if len(self._first_uv) == BASELINE_SPIKES:
                self.baseline, self._first_uv = average(np.array(self._first_uv)), []

    def find_drift(self) -> Drift | None:
        """How it has drifted, if it has. While the unit is silent, the last answer stands."""
        is_due = self._n_spikes > self._n_judged
        if self.baseline and is_due and self._n_spikes >= BASELINE_SPIKES + RECENT_SPIKES:
            self._n_judged = self._n_spikes
            change = compare(average(np.array([uv for _, uv in self.recent])), self.baseline)
            still = change.drift(_CLEARS_AT) if change and self._drift else None
            beyond = change.drift() if change else None
            self._drift = beyond or (self._drift if still else None)
        return self._drift


class ShapeWatch:
    """Follows every unit, so that one which is drawn or named later has a baseline at once."""

    def __init__(self) -> None:
        self.shapes: defaultdict[int, UnitShape] = defaultdict(UnitShape)  # by the unit's number
        self._last_spike_ns = np.full(MAX_UNITS, _NEVER_NS)
        self._last_kept_ns = np.full(MAX_UNITS, _NEVER_NS)
        self._n_kept = np.zeros(MAX_UNITS, np.int64)  # of the rested spikes

    def take(self, batch: Waveforms, interest: Interest) -> Waveforms | None:
        """Take the next waveforms, and give those that the session keeps."""
        if not interest.has_started:
            return None
        return self._keep(batch, np.isin(batch.unit, interest.in_full))

    def recall(self, kept: Waveforms) -> None:
        """Take waveforms that were kept before a restart. They give the same baselines again."""
        self._keep(kept, np.ones(len(kept.unit), bool))

    def find_drifts(self, members: Mapping[str, int]) -> dict[str, str]:
        """The name of each of these units that has drifted, with the words of its alarm."""
        return {
            name: f"The spikes of {name} {_DRIFTED[drift]} since the start. Check its isolation."
            for name, unit in members.items()
            if unit in self.shapes and (drift := self.shapes[unit].find_drift())
        }

    def _keep(self, batch: Waveforms, is_in_full: Bools) -> Waveforms | None:
        order = np.lexsort((batch.time_ns, batch.unit))
        order = order[(batch.unit[order] >= 0) & (batch.unit[order] < MAX_UNITS)]
        unit, time_ns = batch.unit[order], batch.time_ns[order]
        is_rested = time_ns - _previous_ns(unit, time_ns, self._last_spike_ns) >= REST_NS
        self._last_spike_ns[unit] = time_ns

        rested, unit, time_ns = order[is_rested], unit[is_rested], time_ns[is_rested]
        previous_ns = _previous_ns(unit, time_ns, self._last_kept_ns)
        is_sample = time_ns // _SAMPLE_EVERY_NS > previous_ns // _SAMPLE_EVERY_NS
        followed = rested[is_in_full[rested] | is_sample | (self._n_kept[unit] < BASELINE_SPIKES)]
        if len(followed):
            self._follow(batch.select(followed))
        is_in_full[followed] = True
        return batch.select(is_in_full) if is_in_full.any() else None

    def _follow(self, rested: Waveforms) -> None:
        self._last_kept_ns[rested.unit] = rested.time_ns
        np.add.at(self._n_kept, rested.unit, 1)
        spikes = zip(rested.unit.tolist(), rested.time_ns.tolist(), rested.in_uv(), strict=True)
        for unit, time_ns, waveform_uv in spikes:
            # A copy, or a unit that fell silent would hold the whole batch in memory.
            self.shapes[unit].add(time_ns, waveform_uv.copy(), rested.rate_hz)


class DriftAlarms:
    """Turns the drifts that stand into the `Health` that raises or clears each alarm."""

    def __init__(self) -> None:
        self._raised: dict[str, str] = {}

    def update(self, drifts: Mapping[str, str], members: Iterable[str]) -> Iterator[Health]:
        """What has changed. A unit that has left the target has no alarm."""
        before, self._raised = self._raised, {n: drifts[n] for n in members if n in drifts}
        for name in before:
            if name not in self._raised:
                yield Health(SHAPE_ALARM + name, "ok")
        for name, text in self._raised.items():
            if text != before.get(name):
                yield Health(SHAPE_ALARM + name, "alarm", text)


def _previous_ns(unit: Int32s, time_ns: Int64s, last_ns: Int64s) -> Int64s:
    """The time of the spike before each of these, which are sorted by unit and then by time."""
    previous_ns: Int64s = last_ns[unit]
    is_same_unit = unit[1:] == unit[:-1]
    previous_ns[1:][is_same_unit] = time_ns[:-1][is_same_unit]
    return previous_ns
