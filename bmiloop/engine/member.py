"""Whether one unit of the target still looks like the neuron that it was.

The limits are far beyond what learning does. docs/daily/safety.md gives them, with their cost on
real neurons.
"""

from array import array
from bisect import insort
from heapq import heappop, heappush
from math import exp, inf
from typing import Literal, NamedTuple

from bmiloop.clock import MAX_TIME_NS, NS_PER_MIN, NS_PER_MS, NS_PER_S
from bmiloop.engine.baselines import Baseline
from bmiloop.engine.rhythm import LONG_RUN, SHORT_RUN, find_rhythm

Defect = Literal["unit lost", "dwindled", "too fast", "clock-like"]

# No neuron fires so many spikes in so short a time: from 900 Hz in a burst to 400 Hz for longer.
_IMPOSSIBLE_RUNS_NS = {15: 16 * NS_PER_MS, 25: 30 * NS_PER_MS, 100: 250 * NS_PER_MS}
_FEWEST_IN_RUN, _LONGEST_RUN_NS = min(_IMPOSSIBLE_RUNS_NS), max(_IMPOSSIBLE_RUNS_NS.values())
_NOISE_HZ, _NOISE_GAIN = 150, 5  # A rate of the last second that is above both is noise.
_LASTING_HZ, _LASTING_S = 180, 10  # So is one that stays above this, whatever the baseline.
_UNSORTED_GAIN = 2  # on all those counts and rates, since such a unit holds several neurons

# A unit is lost after a silence in which so many spikes were due, and that is several times its
# own longest pause. The silence that it takes is kept within bounds.
_SPIKES_DUE, _PAUSES = 30, 3
_SHORTEST_SILENCE_NS, _LONGEST_SILENCE_NS = 3 * NS_PER_S, NS_PER_MIN
# A unit that leaves its sort may still get stray spikes. So its rate, over a time in which so many
# were due, is set against its baseline. Each defect begins under one share and ends over another.
_FADING_SPIKES_DUE = 150
_FADED, _DWINDLED = (0.05, 0.1), (0.12, 0.2)

_LOOK_EVERY_SPIKES = 16
_CHANGED_GAIN = 1.5  # A clock that is so much faster than the unit was is something new.

_EVIDENCE: dict[Defect, str] = {
    "unit lost": "has fallen silent, or nearly, and may have left its sort",
    "dwindled": "has lost most of its spikes",
    "too fast": "fires faster than this neuron can, as noise does",
}


class Finding(NamedTuple):
    """What is wrong with a unit."""

    defect: Defect
    evidence: str  # the end of a sentence that begins with the unit's name
    is_withheld: bool  # If not, it is only an alarm.


class _Distrust:
    """Outlasts its evidence, and by much more if that returns: an artefact may come in bouts."""

    _FIRST_NS, _AGAIN_NS, _REMEMBERED_NS = 5 * NS_PER_S, 30 * NS_PER_S, NS_PER_MIN

    def __init__(self, window_ns: int) -> None:
        self._window_ns = window_ns
        self._lasts_ns = self._FIRST_NS
        self.until_ns = -MAX_TIME_NS

    def renew(self, time_ns: int) -> None:
        if time_ns >= self.until_ns:
            is_again = time_ns - self.until_ns < self._REMEMBERED_NS
            self._lasts_ns = self._AGAIN_NS if is_again else self._FIRST_NS
        self.until_ns = time_ns + self._window_ns + self._lasts_ns


class Member:
    """Follows one unit's spikes. Call `step` before each tick is decided, and `review` after it."""

    def __init__(self, step_ns: int, window_ns: int, now_ns: int, is_sorted: bool) -> None:
        self._step_ns = step_ns
        self._gain = 1 if is_sorted else _UNSORTED_GAIN
        self._incoming_ns: list[int] = []  # a heap, which may reach beyond the next tick
        self._spikes_ns = array("q")  # the last few before the tick, in order
        self._bin_ns = 0  # if its source gives binned counts
        self._silent_ns = 0  # not counting gaps
        self._recent_hz = self._lasting_hz = 0.0
        self._lasting_limit_hz = _LASTING_HZ * self._gain
        self._recent_weight = 1 - exp(-step_ns / NS_PER_S)
        self._lasting_weight = 1 - exp(-step_ns / NS_PER_S / _LASTING_S)
        self._share_of_baseline = 1.0
        self._stays_fast = self._has_faded = self._has_dwindled = False
        self._too_fast, self._clock = _Distrust(window_ns), _Distrust(window_ns)
        self._clock_hz = 0.0
        self._has_been_natural = False
        self._n_unreviewed = 0
        # What the baseline sets. Until there is one, only what no neuron can do is judged.
        self._usual_hz = self._fading_weight = 0.0
        self._sudden_hz = self._hz_before_joining = inf
        self._silence_limit_ns = _LONGEST_SILENCE_NS
        self.noise_hz = _NOISE_HZ * self._gain
        self.last_spike_ns = now_ns

    @property
    def is_overdue(self) -> bool:
        """Whether it has been silent for longer than is usual, though it may not be lost yet."""
        return self._silent_ns * _PAUSES >= self._silence_limit_ns

    def judge_by(self, baseline: Baseline | None, is_joining: bool) -> None:
        """Set the limits by this baseline, unless the unit's present silence has lowered it."""
        if baseline is None or self.is_overdue:
            return
        self._usual_hz = usual_hz = baseline.rate_hz
        if is_joining:
            self._hz_before_joining = usual_hz
        self._sudden_hz = max(self.noise_hz, _NOISE_GAIN * usual_hz)
        self._fading_weight = 1 - exp(-usual_hz * self._step_ns / NS_PER_S / _FADING_SPIKES_DUE)
        due_ns = round(_SPIKES_DUE * NS_PER_S / usual_hz) if usual_hz else _LONGEST_SILENCE_NS
        limit_ns = max(due_ns, _PAUSES * baseline.longest_pause_ns, _SHORTEST_SILENCE_NS)
        self._silence_limit_ns = min(limit_ns, _LONGEST_SILENCE_NS)

    def add_spike(self, time_ns: int, bin_ns: int) -> None:
        """Take a spike, in any order."""
        heappush(self._incoming_ns, time_ns)
        self._bin_ns = bin_ns

    def step(self, tick_ns: int, whole: bool) -> Finding | None:
        """Take the spikes before this tick, and say what is wrong, if anything is."""
        n_new = self._take_spikes(tick_ns)
        if n_new:
            self._silent_ns = 0
        elif whole:
            self._silent_ns += self._step_ns
        # A long silence is left out of the rate, so that a unit is trusted as soon as it is back.
        if whole and self._silent_ns < self._silence_limit_ns:
            self._follow_rate(n_new * NS_PER_S / self._step_ns)
        if n_new and self._is_too_fast(n_new):
            self._too_fast.renew(tick_ns)
        return self._finding(tick_ns)

    def review(self, tick_ns: int) -> None:
        """Look at the spikes' rhythm, which takes too long to be done before a reward."""
        is_suspect = tick_ns < self._clock.until_ns
        is_due = self._n_unreviewed >= (1 if is_suspect else _LOOK_EVERY_SPIKES)
        if not is_due or len(self._spikes_ns) < SHORT_RUN or self._bin_ns:
            return
        self._n_unreviewed = 0
        clock_hz, is_natural = find_rhythm(self._spikes_ns)
        if clock_hz:
            # The first estimate is kept, so that the alarm's words do not flicker.
            self._clock_hz = self._clock_hz if is_suspect else clock_hz
            self._clock.renew(tick_ns)
            # No spikes are kept from before it joined the target, but its rate then is known.
            is_natural = self._recent_hz > _CHANGED_GAIN * self._hz_before_joining
        self._has_been_natural = self._has_been_natural or is_natural

    def _take_spikes(self, tick_ns: int) -> int:
        incoming_ns, spikes_ns, n_new = self._incoming_ns, self._spikes_ns, 0
        while incoming_ns and incoming_ns[0] < tick_ns:
            if incoming_ns[0] < self.last_spike_ns:  # It came late.
                insort(spikes_ns, heappop(incoming_ns))
            else:
                spikes_ns.append(heappop(incoming_ns))
            n_new += 1
        if n_new:
            del spikes_ns[:-LONG_RUN]
            self.last_spike_ns = spikes_ns[-1]
            self._n_unreviewed += n_new
        return n_new

    def _follow_rate(self, step_hz: float) -> None:
        self._recent_hz += self._recent_weight * (step_hz - self._recent_hz)
        # It is capped, or a short but wild artefact would be remembered for long.
        capped_hz = min(step_hz, 2 * self._lasting_limit_hz)
        self._lasting_hz += self._lasting_weight * (capped_hz - self._lasting_hz)
        self._stays_fast = self._lasting_hz > self._lasting_limit_hz
        if self._usual_hz:
            share = self._share_of_baseline
            share += self._fading_weight * (step_hz / self._usual_hz - share)
            self._share_of_baseline = share
            self._has_faded = share < _FADED[self._has_faded]
            self._has_dwindled = share < _DWINDLED[self._has_dwindled]

    def _is_too_fast(self, n_new: int) -> bool:
        has_baseline = self._sudden_hz < inf
        if self._recent_hz > self._sudden_hz or (has_baseline and self._stays_fast):
            return True
        spikes_ns, n_kept = self._spikes_ns, len(self._spikes_ns)
        # As a rule there are too few recent spikes for any impossible run.
        earliest_ns = spikes_ns[max(n_kept - n_new, 0)] - _LONGEST_RUN_NS
        if n_kept < _FEWEST_IN_RUN or spikes_ns[-_FEWEST_IN_RUN] < earliest_ns:
            return False
        for n_of_one, span_ns in _IMPOSSIBLE_RUNS_NS.items():
            n_before = n_of_one * self._gain - 1
            for last in range(max(n_kept - n_new, n_before), n_kept):
                if spikes_ns[last] - spikes_ns[last - n_before] + self._bin_ns <= span_ns:
                    return True
        return False

    def _finding(self, tick_ns: int) -> Finding | None:
        """What has never looked like a neuron is taken for a signal generator, and is paid."""
        if tick_ns < self._too_fast.until_ns:
            return Finding("too fast", _EVIDENCE["too fast"], is_withheld=True)
        if self._has_faded or self._silent_ns >= self._silence_limit_ns:
            return Finding("unit lost", _EVIDENCE["unit lost"], is_withheld=True)
        if tick_ns < self._clock.until_ns:
            evidence = f"keeps time at {self._clock_hz:.0f} Hz, as mains or a machine does"
            return Finding("clock-like", evidence, is_withheld=self._has_been_natural)
        if self._stays_fast:
            return Finding("too fast", _EVIDENCE["too fast"], is_withheld=False)
        if self._has_dwindled:  # which a neuron can learn, too
            return Finding("dwindled", _EVIDENCE["dwindled"], is_withheld=False)
        return None
