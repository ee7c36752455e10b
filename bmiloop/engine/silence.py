"""The veto that keeps a dead electrode from passing for a quiet neuron."""

from bmiloop.clock import NS_PER_MS
from bmiloop.engine.reading import Reading
from bmiloop.engine.rule import Goal
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

SILENT, UNPROVEN = "silent electrode", "no event since the win"
_DEFAULT_LIMIT_MS = 2000


class SilenceVeto:
    """Vetoes a window if one of the target's electrodes has had no event for too long.

    Unless the protocol sets `veto.silent_ms`, it watches only while silence would earn a reward.
    """

    def __init__(self, protocol: Protocol) -> None:
        self._setting_ms = protocol.veto.silent_ms
        self._limit_ns = (protocol.veto.silent_ms or _DEFAULT_LIMIT_MS) * NS_PER_MS
        self._window_ns = protocol.window_ns
        self._active_ns: dict[str, int] = {}  # each electrode's last tick with an event
        self._won_ns: int | None = None

    def note_win(self, time_ns: int) -> None:
        """From now on, each electrode must show a new event before the next win."""
        self._won_ns = time_ns

    def apply(self, reading: Reading, block: Block, goal: Goal) -> Reading:
        """The reading as it is, or vetoed."""
        if not (reading.electrode_is_active and self._is_watching(block, goal)):
            return reading
        for electrode, is_active in reading.electrode_is_active.items():
            if is_active:
                self._active_ns[electrode] = reading.time_ns
        reason = None if reading.veto else self._reason(reading)
        return reading.vetoed(reason) if reason else reading

    def _is_watching(self, block: Block, goal: Goal) -> bool:
        if self._setting_ms is None:
            return block.contingency == "omission" or goal.rewards_silence
        return self._setting_ms > 0

    def _reason(self, reading: Reading) -> str | None:
        if not reading.electrode_is_active.keys() <= self._active_ns.keys():
            return SILENT
        active_ns = min(self._active_ns[electrode] for electrode in reading.electrode_is_active)
        if reading.time_ns - active_ns >= self._limit_ns:
            return SILENT
        # A window that overlaps the win may owe its events to the time before it.
        if self._won_ns is not None and active_ns < self._won_ns + self._window_ns:
            return UNPROVEN
        return None
