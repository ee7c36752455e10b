"""Whether one unit of the target still looks like the neuron that it was.

The limits are far beyond what learning does. docs/safety.md gives them, with their cost on real
neurons.
"""

from heapq import heappop, heappush
from math import exp, inf
from typing import Literal, NamedTuple

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.baselines import Baseline
from bmiloop.engine.rhythm import N_SPIKES, find_rhythm

Defect = Literal["unit lost", "too fast", "clock-like"]

# No neuron fires so many spikes in so short a time: 800 Hz in a burst, or 400 Hz for longer.
_IMPOSSIBLE_RUNS_NS = {25: 30 * NS_PER_MS, 100: 250 * NS_PER_MS}
_NOISE_HZ, _NOISE_GAIN = 150, 5  # a rate of the last second that is above both is noise
_DISTRUST_NS = 3 * NS_PER_S  # after either, beyond the windows that hold those spikes

# A unit is lost after a silence in which so many spikes were due, and that is several times its
# own longest pause. The silence that it takes is kept within bounds.
_SPIKES_DUE, _PAUSES = 30, 3
_SHORTEST_SILENCE_NS, _LONGEST_SILENCE_NS = 3 * NS_PER_S, 30 * NS_PER_S
# A unit that leaves its sort may still get stray spikes. So it is lost too if its rate, over a
# time in which so many were due, is under the first share of its baseline, until over the second.
_FADING_SPIKES_DUE, _FADED, _RECOVERED = 150, 0.05, 0.08

_N_KEPT = max(*_IMPOSSIBLE_RUNS_NS, N_SPIKES)
_LOOK_EVERY_SPIKES = 16


class Finding(NamedTuple):
    """What is wrong with a unit."""

    defect: Defect
    evidence: str  # the end of a sentence that begins with the unit's name
    is_withheld: bool = True


class Member:
    """Follows one unit's spikes. Call `step` before each tick is decided, and `review` after it."""

    def __init__(self, step_ns: int, window_ns: int, now_ns: int) -> None:
        self._step_ns = step_ns
        self._window_ns = window_ns
        self._spikes_ns: list[int] = []  # the last few before the tick, in order
        self._silent_ns = 0  # not counting gaps
        self._recent_hz = 0.0
        self._share_of_baseline = 1.0
        self._has_faded = False
        self._too_fast_until_ns = now_ns
        self._clock_hz: float | None = None
        self._has_been_natural = False
        self._n_unreviewed = 0
        self._incoming_ns: list[int] = []  # a heap, which may reach beyond the next tick
        self._bin_ns = 0  # if its source gives binned counts
        self._recent_weight = 1 - exp(-step_ns / NS_PER_S)
        # What the baseline sets. Until there is one, only what no neuron can do is judged.
        self._usual_hz = self._fading_weight = 0.0
        self._noise_hz = inf
        self._silence_limit_ns = _LONGEST_SILENCE_NS
        self.last_spike_ns = now_ns

    @property
    def is_overdue(self) -> bool:
        """Whether it has been silent for longer than is usual, though it may not be lost yet."""
        return self._silent_ns * _PAUSES >= self._silence_limit_ns

    def judge_by(self, baseline: Baseline | None) -> None:
        """Set the limits by this baseline, unless the unit's present silence has lowered it."""
        if baseline is None or self.is_overdue:
            return
        self._usual_hz = usual_hz = baseline.rate_hz
        self._noise_hz = max(_NOISE_HZ, _NOISE_GAIN * usual_hz)
        self._fading_weight = 1 - exp(-usual_hz * self._step_ns / NS_PER_S / _FADING_SPIKES_DUE)
        if usual_hz:
            due_ns = round(_SPIKES_DUE * NS_PER_S / usual_hz)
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
        if n_new and self._is_too_fast():
            self._too_fast_until_ns = tick_ns + self._window_ns + _DISTRUST_NS
        return self._finding(tick_ns)

    def review(self) -> None:
        """Look at the spikes' rhythm, which takes too long to be done before a reward."""
        is_due = self._n_unreviewed >= (1 if self._clock_hz else _LOOK_EVERY_SPIKES)
        if is_due and len(self._spikes_ns) >= N_SPIKES and not self._bin_ns:
            self._n_unreviewed = 0
            clock_hz, is_natural = find_rhythm(self._spikes_ns[-N_SPIKES:])
            # The first estimate is kept, so that the alarm's words do not flicker.
            self._clock_hz = clock_hz and (self._clock_hz or clock_hz)
            self._has_been_natural = self._has_been_natural or is_natural

    def _take_spikes(self, tick_ns: int) -> int:
        incoming_ns, new_ns = self._incoming_ns, []
        while incoming_ns and incoming_ns[0] < tick_ns:
            new_ns.append(heappop(incoming_ns))
        if new_ns:
            self._spikes_ns += new_ns
            if new_ns[0] < self.last_spike_ns:  # It came late.
                self._spikes_ns.sort()
            del self._spikes_ns[:-_N_KEPT]
            self.last_spike_ns = self._spikes_ns[-1]
            self._n_unreviewed += len(new_ns)
        return len(new_ns)

    def _follow_rate(self, step_hz: float) -> None:
        self._recent_hz += self._recent_weight * (step_hz - self._recent_hz)
        if self._usual_hz:
            share = self._share_of_baseline
            self._share_of_baseline += self._fading_weight * (step_hz / self._usual_hz - share)
            self._has_faded = self._share_of_baseline < (_RECOVERED if self._has_faded else _FADED)

    def _is_too_fast(self) -> bool:
        spikes_ns = self._spikes_ns
        for n, span_ns in _IMPOSSIBLE_RUNS_NS.items():
            if len(spikes_ns) >= n and spikes_ns[-1] - spikes_ns[-n] + self._bin_ns <= span_ns:
                return True
        return self._recent_hz > self._noise_hz

    def _finding(self, tick_ns: int) -> Finding | None:
        if tick_ns < self._too_fast_until_ns:
            return Finding("too fast", "fires faster than this neuron can, so it is an artefact")
        if self._has_faded or self._silent_ns >= self._silence_limit_ns:
            return Finding("unit lost", "has fallen silent, or nearly, and may have left its sort")
        if self._clock_hz is None:
            return None
        evidence = f"keeps time at {self._clock_hz:.0f} Hz, as mains or a machine does"
        # What has been a clock from the start is a signal generator, with which a rig is tested.
        return Finding("clock-like", evidence, is_withheld=self._has_been_natural)
