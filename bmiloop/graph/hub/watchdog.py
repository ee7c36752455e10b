"""The health of the other processes, as the hub sees it."""

from collections.abc import Iterator

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.state import EngineState
from bmiloop.graph.hub.intake import Intake
from bmiloop.graph.hub.journal import Journal
from bmiloop.graph.wire import RECORDER, Stored
from bmiloop.messages import Health, Level
from bmiloop.protocol import Protocol
from bmiloop.rig.wiring import Wiring
from bmiloop.session.shape_watch import DriftAlarms
from bmiloop.units import list_names

_RECORDER_LIMIT_NS = NS_PER_S
_SILENCE_LIMIT_NS = NS_PER_S
_VIEWER_LIMIT_NS = 2 * NS_PER_S
_LEAST_PULSE_LIMIT_MS = 300  # a healthy recorder commits every 100 ms
_MARGIN_MS = 50
_RECORDER_STARTING = Health(RECORDER, "fault", "The recorder is still starting.")
_RECORDER_BEHIND = Health(RECORDER, "fault", "The recorder is not keeping up.")


def unrecorded_limit_ms(protocol: Protocol) -> int:
    """How long a pulse may be off the disk before the gate closes: less than one interval."""
    return max(protocol.reward.min_interval_ms - _MARGIN_MS, _LEAST_PULSE_LIMIT_MS)


def most_unrecorded_rewards(protocol: Protocol) -> int:
    """One, unless rewards may follow each other faster than the recorder commits."""
    return -(-(unrecorded_limit_ms(protocol) + _MARGIN_MS) // _interval_ms(protocol))


def _interval_ms(protocol: Protocol) -> int:
    return max(protocol.reward.min_interval_ms, protocol.reward.pulse_ms)


class Watchdog:
    """Judges the recorder, the sources and the viewers by when each was last heard."""

    def __init__(self, wiring: Wiring, intake: Intake, journal: Journal) -> None:
        self._sources = list(wiring.sources)
        self._links = {name: output.link for name, output in wiring.outputs.items() if output.link}
        self._intake = intake
        self._journal = journal
        self._drift_alarms = DriftAlarms()
        self._drifts: dict[str, str] = {}  # They stand while a new recorder does not know yet.
        self._recorder_started_ns = 0
        self.stored: Stored | None = None  # the recorder's last word
        self.heard_ns: dict[str, int] = {}

    def hear_recorder(self, stored: Stored, now_ns: int) -> None:
        """Take the recorder's word on how far it has got."""
        if self.stored is None:
            self._recorder_started_ns = now_ns
        self.stored = stored

    def check(self, now_ns: int) -> Iterator[Health]:
        """The present health of every part that is watched."""
        yield self.check_recorder(now_ns)
        for source in self._sources:
            is_silent = self._intake.silence_ns(source, now_ns) > _SILENCE_LIMIT_NS
            text = f"The {source} sends no data. Check that it is running, and its cable."
            yield _health(f"{source} silence", is_silent, "alarm", text)
        state = self._journal.engine.state()
        yield self._check_target(state)
        if self.stored and self.stored.drifts is not None:
            self._drifts = self.stored.drifts
        yield from self._drift_alarms.update(self._drifts, state.members)
        for output, link in self._links.items():
            text = f"The {output} output is not connected."
            yield _health(f"{output} output", not self._intake.is_greeted(link), "fault", text)
        for name, heard_ns in self.heard_ns.items():
            if name != RECORDER and name not in self._sources:
                is_lost = now_ns - heard_ns > _VIEWER_LIMIT_NS
                yield _health(name, is_lost, "alarm", f"The {name} has stopped.")

    def check_recorder(self, now_ns: int) -> Health:
        """A fault, which closes the gate, if the log is not reaching the disk in time."""
        stored, outbox = self.stored, self._journal.outbox
        if stored and stored.error:
            return Health(RECORDER, "fault", f"Cannot write the session: {stored.error}.")
        if stored is None:
            return _RECORDER_STARTING
        if outbox.overflowing or self._is_pulse_overdue(now_ns):
            return _RECORDER_BEHIND
        if outbox.waited_ns(now_ns) > _RECORDER_LIMIT_NS:
            # After a restart, entries have been waiting since before there was a recorder.
            is_new = now_ns - self._recorder_started_ns <= _RECORDER_LIMIT_NS
            return _RECORDER_STARTING if is_new else _RECORDER_BEHIND
        return _health(RECORDER, bool(stored.warning), "alarm", stored.warning)

    def _check_target(self, state: EngineState) -> Health:
        """A source that comes back may have been sorted anew, and a unit that is gone is silent."""
        gone = self._intake.dropped_units(state.members) if state.is_conditioning else []
        text = f"The source no longer has {list_names(gone)}. Restore it, or name another target."
        return _health("target unit", bool(gone), "fault", text)

    def _is_pulse_overdue(self, now_ns: int) -> bool:
        """Whether a pulse is off the disk too long, on the clock by which the gate times them."""
        pulse = self._journal.oldest_unrecorded_pulse()
        if pulse is None:
            return False
        # After a crash, the settings on disk say how many rewards are presumed. Until a change is
        # there too, it must not let more than that many go unrecorded.
        protocols = self._journal.protocols_since_stored()
        presumed_ms = most_unrecorded_rewards(protocols[0]) * min(map(_interval_ms, protocols))
        limit_ms = min(unrecorded_limit_ms(protocols[-1]), max(presumed_ms - _MARGIN_MS, 0))
        true_ns = self._intake.session_time_of(now_ns)
        time_ns = self._journal.engine.now_ns if true_ns is None else true_ns
        return time_ns - pulse.time_ns > limit_ms * NS_PER_MS


def _health(part: str, is_unwell: bool, level: Level, text: str) -> Health:
    return Health(part, level, text) if is_unwell else Health(part, "ok")
