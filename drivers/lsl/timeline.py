"""The sender's clock: what time it is there now, and what to do when it jumps."""

import numpy as np

from bmiloop.arrays import Bools, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S, round_up_to_step
from bmiloop.rig.clocks import ClockOffset

from .faults import Fault, Incident
from .samples import Timed

# A time is believed if it is at most this far ahead of the present, and back from the newest.
_MOST_AHEAD_NS = 250 * NS_PER_MS
_MOST_BACK_NS = NS_PER_S
_SAME_CLOCK_NS = 5 * NS_PER_S  # stamps that lag by more are not on the sender's LSL clock
# Any other time is a stray. One is garbage, but this many in a row, for this long, are a new clock.
_JUMP_SAMPLES = 3
_JUMP_NS = 50 * NS_PER_MS


class Timeline:
    """Gives the session's times: the sender's own, plus whole steps after each jump.

    Stamps are usually on the sender's LSL clock, which LSL's correction relates to ours. Any
    other clock is related to ours by the samples that arrive soonest.
    """

    def __init__(self, step_ns: int, stamped: bool) -> None:
        self._step_ns = step_ns
        self._stamped = stamped  # False if times come from a column
        self._correction_ns: int | None = None
        self._other_clock = None if stamped else ClockOffset()
        self._shift_ns = 0
        self._newest_ns: int | None = None
        self._strays = Timed(np.empty((0, 0)), np.empty(0, np.int64))
        self._strays_since_ns = 0
        self.begun = False  # before the session, a new clock is adopted with no shift

    def now_ns(self, host_ns: int) -> int | None:
        """Give the session's time at this local time, or None if that is not known yet."""
        offset_ns = self._other_clock.ns if self._other_clock else self._correction_ns
        return None if offset_ns is None else host_ns - offset_ns + self._shift_ns

    def place(self, timed: Timed, host_ns: int, correction_ns: int) -> tuple[Timed, list[Incident]]:
        """Give the samples whose times can be believed, on the session's clock, and any faults."""
        incidents = self._correct(correction_ns, host_ns)
        if not len(timed.time_ns):
            return timed, incidents
        if self._newest_ns is None and not self.begun:
            self._adopt(int(timed.time_ns[-1]), host_ns)
        now_ns = self.now_ns(host_ns)
        assert now_ns is not None
        since_ns = now_ns if self._newest_ns is None else self._newest_ns + self._shift_ns
        fits = self._fits(timed.time_ns, host_ns)
        # Strays that are followed by a believable time were garbage. Any at the end are held.
        n_settled = int(np.flatnonzero(fits)[-1]) + 1 if fits.any() else 0
        if n_settled and (len(self._strays.time_ns) or not fits[:n_settled].all()):
            incidents.append(Incident(Fault.TIMES, min(since_ns, now_ns), now_ns + 1))
            self._strays = self._strays.select(slice(0))
        placed = self._accept(timed.select(fits), host_ns)
        if not len(self._strays.time_ns):
            self._strays_since_ns = host_ns
        self._strays = self._strays.join(timed.select(slice(n_settled, None)))
        held_ns = host_ns - self._strays_since_ns
        if len(self._strays.time_ns) >= _JUMP_SAMPLES and held_ns >= _JUMP_NS:
            placed, incident = self._judge_strays(min(since_ns, now_ns - held_ns), now_ns, host_ns)
            incidents.append(incident)
        return placed, incidents

    def _correct(self, correction_ns: int, host_ns: int) -> list[Incident]:
        """Take LSL's clock correction, which leaps when the sender's computer has restarted."""
        before_ns = self.now_ns(host_ns)
        self._correction_ns = correction_ns
        after_ns = self.now_ns(host_ns)
        if before_ns is None or after_ns is None or abs(after_ns - before_ns) <= _MOST_AHEAD_NS:
            return []
        self._newest_ns = None
        return [Incident(Fault.RESET, before_ns, self._carry_on(before_ns, host_ns))]

    def _judge_strays(self, since_ns: int, now_ns: int, host_ns: int) -> tuple[Timed, Incident]:
        """Adopt the held strays as a new clock if they advance like one. Otherwise drop them."""
        strays, self._strays = self._strays, self._strays.select(slice(0))
        first_ns, last_ns = int(strays.time_ns[0]), int(strays.time_ns[-1])
        if not 0 < last_ns - first_ns < host_ns - self._strays_since_ns + _SAME_CLOCK_NS:
            return self._strays, Incident(Fault.TIMES, since_ns, now_ns + 1)
        self._adopt(last_ns, host_ns)
        self._newest_ns = first_ns
        incident = Incident(Fault.RESET, since_ns, self._carry_on(now_ns, host_ns))
        return self._accept(strays.select(self._fits(strays.time_ns, host_ns)), host_ns), incident

    def _adopt(self, time_ns: int, host_ns: int) -> None:
        """From now on, follow the clock that has just given this time."""
        age_ns = host_ns - (self._correction_ns or 0) - time_ns
        if self._stamped and -_MOST_AHEAD_NS <= age_ns < _SAME_CLOCK_NS:
            self._other_clock = None
        else:
            self._other_clock = ClockOffset()
            self._other_clock.observe(time_ns, host_ns)
        self._newest_ns = time_ns

    def _carry_on(self, from_ns: int, host_ns: int) -> int:
        """Shift by whole steps so that the present is no earlier than it was, and give it."""
        now_ns = self.now_ns(host_ns)
        assert now_ns is not None
        more_ns = round_up_to_step(from_ns - now_ns, self._step_ns) if self.begun else 0
        self._shift_ns += more_ns
        return now_ns + more_ns + 1

    def _fits(self, time_ns: Int64s, host_ns: int) -> Bools:
        present_ns = (self.now_ns(host_ns) or 0) - self._shift_ns
        newest_ns = present_ns - _SAME_CLOCK_NS if self._newest_ns is None else self._newest_ns
        return (time_ns >= newest_ns - _MOST_BACK_NS) & (time_ns <= present_ns + _MOST_AHEAD_NS)

    def _accept(self, timed: Timed, host_ns: int) -> Timed:
        if len(timed.time_ns):
            newest_ns = int(timed.time_ns.max())
            if self._newest_ns is None or newest_ns > self._newest_ns:
                self._newest_ns = newest_ns
            if self._other_clock:
                self._other_clock.observe(newest_ns, host_ns)
        return Timed(timed.values, timed.time_ns + self._shift_ns)
