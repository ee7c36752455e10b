"""What the operator is told about a session, live or saved."""

from collections.abc import Iterator

from bmiloop.engine.engine import Engine
from bmiloop.graph.wire import Status
from bmiloop.messages import (
    STIMULATION,
    BlockStart,
    Connected,
    Cue,
    Entry,
    Health,
    Phase,
    Setting,
    Tick,
    is_cue,
)
from bmiloop.rig.wiring import MOUSE, Wiring

_SIMULATIONS = "sim", "two-area"
_EMULATED = "bmiloop emulated"  # in what our emulators say of themselves
_WELL = Health("", "ok")


class StatusBoard:
    """Follows the entries of an engine's log, and joins them with its state into a `Status`."""

    def __init__(self, engine: Engine, wiring: Wiring | None = None) -> None:
        self._engine = engine
        self._outputs = wiring.outputs if wiring else {}
        self._sources: dict[str, Connected] = {}
        self._seen_settings: dict[str, Cue] = {}  # those that change what the subject sees
        self._health: dict[str, Health] = {}
        self._tick: Tick | None = None
        self._block: BlockStart | None = None
        self._phase: Phase | None = None

    @property
    def scene(self) -> list[Cue]:
        """What the subject is looking at, for a source that joins late."""
        return [cue for cue in (*self._seen_settings.values(), self._block, self._phase) if cue]

    def is_news(self, health: Health) -> bool:
        """Whether this differs from what that part last reported. At first, every part is well."""
        known = self._health.get(health.part, _WELL)
        return health.level != known.level or health.text != known.text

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
            case Connected():
                self._sources[entry.source] = entry
            case Setting(key=key) if is_cue(entry):
                self._seen_settings[key] = entry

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
            stand_ins=list(dict.fromkeys(self._find_stand_ins())),
            daily_ml=state.daily_ml,
            last_reward_ns=state.last_reward_ns,
            outcomes=dict(state.outcomes),
            outlook=state.outlook,
            changed=state.changed,
        )

    def _find_stand_ins(self) -> Iterator[str]:
        for source in self._sources.values():
            if source.role != "link" and not source.hardware and source.address != MOUSE:
                how = "simulated" if source.address in _SIMULATIONS else "recorded"
                yield f"{how} {source.role}"
        if any(_EMULATED in health.text for health in self._health.values()):
            yield "emulated hardware"
        for name, output in self._outputs.items():
            is_used = name != STIMULATION or self._engine.protocol.stimulation.on
            if output.address == "none" and is_used:
                yield f"{name} only logged"
