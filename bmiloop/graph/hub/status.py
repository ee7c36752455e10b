"""What the operator is told about a session, live or saved."""

from bmiloop.clock import NS_PER_S
from bmiloop.engine.engine import Engine
from bmiloop.graph.wire import Status
from bmiloop.messages import BlockStart, Cue, Entry, Gap, Health, Overdue, Phase, Restart, Tick

_VETO_LIMIT_NS = 3 * NS_PER_S
_SHOWN_FOR_NS = 10 * NS_PER_S  # what is over in a moment must stay long enough to be read


class StatusBoard:
    """Follows the entries of an engine's log, and joins them with its state into a `Status`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._health: dict[str, Health] = {}
        self._passing_alarms: dict[str, Health] = {}
        self._tick: Tick | None = None
        self._block: BlockStart | None = None
        self._phase: Phase | None = None
        self._last_unvetoed_ns = 0

    @property
    def scene(self) -> list[Cue]:
        """What the subject is looking at, for a source that joins late."""
        return [cue for cue in (self._block, self._phase) if cue]

    def is_news(self, health: Health) -> bool:
        """Whether this differs from what that part last reported. At first, every part is well."""
        known = self._health.get(health.part, Health(health.part, "ok"))
        return (health.level, health.text) != (known.level, known.text)

    def notice(self, entry: Entry) -> None:
        """Take an entry that the engine has just taken or decided."""
        match entry:
            case Tick():
                self._notice_tick(entry)
            case BlockStart():
                self._block = entry
            case Phase():
                self._phase = entry
            case Health():
                self._health[entry.part] = entry
            case Restart():
                self._show("restart", "The engine was restarted.")
            case Gap() if self._engine.is_affected_by(entry):
                self._show("gap", f"Nothing can be earned in a gap: {entry.reason}.")
            case Overdue():
                self._show("overdue", "Data came more than a step late, and can earn nothing.")

    def status(self) -> Status:
        """Where the session stands now, with its alarms."""
        state, reports = self._engine.state(), self._health.values()
        alarms = [health for health in reports if health.level != "ok"]
        since_ns = self._engine.now_ns - _SHOWN_FOR_NS
        alarms += [alarm for alarm in self._passing_alarms.values() if alarm.time_ns > since_ns]
        if state.lacks_target:
            alarms.append(Health("target", "alarm", "There is no target. Name one."))
        return Status(
            state=state.stage,
            tick=self._tick,
            phase=self._phase,
            block_ns=state.block_ns,
            target=state.target,
            members=state.members,
            side=state.side,
            threshold_hz=state.threshold_hz,
            automatic=state.automatic,
            rewards=state.rewards,
            volume_ml=state.volume_ml,
            alarms=alarms,
            remarks=[health for health in reports if health.level == "ok" and health.text],
        )

    def _notice_tick(self, tick: Tick) -> None:
        self._tick = tick
        if not (tick.veto and tick.trial):
            self._last_unvetoed_ns = tick.time_ns
        elif tick.time_ns - self._last_unvetoed_ns > _VETO_LIMIT_NS:
            self._show("veto", f"Nothing can be earned: {tick.veto}.")
        if tick.late_spikes:
            self._show("late spikes", "Spikes come after their window has closed.")

    def _show(self, part: str, text: str) -> None:
        self._passing_alarms[part] = Health(part, "alarm", text, self._engine.now_ns)
