"""What the operator is told about a session, live or saved."""

from bmiloop.engine.engine import Engine
from bmiloop.graph.wire import Status
from bmiloop.messages import BlockStart, Cue, Entry, Health, Phase, Tick


class StatusBoard:
    """Follows the entries of an engine's log, and joins them with its state into a `Status`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._health: dict[str, Health] = {}
        self._tick: Tick | None = None
        self._block: BlockStart | None = None
        self._phase: Phase | None = None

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
                self._tick = entry
            case BlockStart():
                self._block = entry
            case Phase():
                self._phase = entry
            case Health():
                self._health[entry.part] = entry

    def status(self) -> Status:
        """Where the session stands now, with its alarms."""
        state, reports = self._engine.state(), self._health.values()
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
            manual_rewards=state.manual_rewards,
            volume_ml=state.volume_ml,
            alarms=state.alarms,
            remarks=[health for health in reports if health.level == "ok" and health.text],
        )
