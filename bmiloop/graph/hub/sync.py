"""When to pulse the sync output, so that any other recording can be aligned with the session."""

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.chance import Chance
from bmiloop.messages import SYNC_PULSE_MS, SyncPulse

_INTERVALS_MS = 500, 3500


class SyncPulses:
    """Pulses at random intervals, so that a few in a row can be found in only one place.

    They are seeded by the host's time, and not by the session's seed: two sessions with the same
    pattern could be aligned with each other's recordings.
    """

    def __init__(self) -> None:
        self._chance: Chance | None = None
        self._due_ns = 0
        self.number = 0  # of the last

    def poll(self, time_ns: int, now_ns: int) -> SyncPulse | None:
        """The pulse to give now, if one is due. `time_ns` is now on the session's clock."""
        if now_ns < self._due_ns:
            return None
        is_start = self._chance is None  # and the device may still be connecting
        self._chance = self._chance or Chance(now_ns, "sync")
        self._due_ns = now_ns + self._chance.between(*_INTERVALS_MS) * NS_PER_MS
        if is_start:
            return None
        self.number += 1
        return SyncPulse(time_ns, self.number, SYNC_PULSE_MS)
