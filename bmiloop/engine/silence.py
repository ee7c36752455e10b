"""The vetoes that keep a dead electrode or a lost unit from passing for a quiet neuron."""

from collections import deque

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import Goal
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

SILENT, UNPROVEN = "silent electrode", "no event since the win"
LOST, UNIT_UNPROVEN = "unit lost", "no spike in two wins"
_DEFAULT_LIMIT_MS = 2000
_WINS_PER_SPIKE = 2
_DIRECTION = {"above": 1, "below": -1, "band": 0, "both": 0}  # in which the count must go


class SilenceVeto:
    """Vetoes a window if an electrode or a unit of the target has been silent for too long.

    Unless the protocol sets `veto.silent_ms`, it watches only while silence would earn a reward.
    """

    def __init__(self, protocol: Protocol) -> None:
        self.follow(protocol)
        self._window_ns = protocol.window_ns
        self._active_ns: dict[str, int] = {}  # each electrode's last tick with an event
        self._won_ns: int | None = None
        self._wins_ns: deque[int] = deque(maxlen=_WINS_PER_SPIKE)

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings."""
        self._setting_ms = protocol.veto.silent_ms
        self._limit_ns = (protocol.veto.silent_ms or _DEFAULT_LIMIT_MS) * NS_PER_MS

    def note_win(self, time_ns: int) -> None:
        """From now on, each electrode must show a new event before the next win."""
        self._won_ns = time_ns
        self._wins_ns.append(time_ns)

    def note_restart(self, time_ns: int) -> None:
        """The units may have been sorted anew, so each must fire before its silence earns again."""
        self._wins_ns.extend([time_ns] * _WINS_PER_SPIKE)

    def apply(self, reading: Reading, block: Block, goal: Goal) -> Reading:
        """The reading as it is, or vetoed."""
        if not reading.electrode_is_active or self._setting_ms == 0:
            return reading
        silence_earns = block.contingency == "omission" or goal.rewards_silence
        reason = self._of_electrodes(reading) if silence_earns or self._setting_ms else None
        if reading.quiet_members and not reason:
            reason = self._of_units(reading, block, goal, silence_earns)
        return reading.vetoed(reason) if reason and not reading.veto else reading

    def _of_electrodes(self, reading: Reading) -> str | None:
        for electrode, is_active in reading.electrode_is_active.items():
            if is_active:
                self._active_ns[electrode] = reading.time_ns
        if not reading.electrode_is_active.keys() <= self._active_ns.keys():
            return SILENT
        active_ns = min(self._active_ns[electrode] for electrode in reading.electrode_is_active)
        if reading.time_ns - active_ns >= self._limit_ns:
            return SILENT
        # A window that overlaps the win may owe its events to the time before it.
        if self._won_ns is not None and active_ns < self._won_ns + self._window_ns:
            return UNPROVEN
        return None

    def _of_units(
        self, reading: Reading, block: Block, goal: Goal, silence_earns: bool
    ) -> str | None:
        direction = _DIRECTION[goal.side] * (-1 if block.contingency == "omission" else 1)
        # If a unit's spikes can only help, its loss earns nothing, and the others may go on.
        members = [member for member in reading.quiet_members if member.sign * direction <= 0]
        if any(member.is_lost for member in members):
            return LOST
        # It takes many seconds to be sure of a loss, and silence must not be paid all that while.
        has_won_enough = silence_earns and len(self._wins_ns) == _WINS_PER_SPIKE
        if has_won_enough and any(member.last_spike_ns < self._wins_ns[0] for member in members):
            return UNIT_UNPROVEN
        return None
