"""The engine at work: feed it, send its rewards at once, and keep all that it saw and did."""

from collections.abc import Mapping
from time import monotonic_ns

from msgspec.structs import replace

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.engine.engine import Engine
from bmiloop.graph.outbox import Outbox
from bmiloop.graph.wire import Status
from bmiloop.messages import (
    BlockStart,
    Command,
    Cue,
    Decision,
    Delivery,
    Entry,
    Event,
    Gap,
    Health,
    Input,
    Latency,
    Overdue,
    Phase,
    Pulse,
    Restart,
    Reward,
    Tick,
)
from bmiloop.rig.device import Device
from bmiloop.rig.wiring import REWARD, STIMULATION

_VETO_LIMIT_NS = 3 * NS_PER_S
_SHOWN_FOR_NS = 10 * NS_PER_S  # what is over in a moment must stay long enough to be read


class Host:
    def __init__(self, engine: Engine, devices: Mapping[str, Device]) -> None:
        self.engine = engine
        self.devices = devices
        self.outbox = Outbox()
        self.decided: list[Decision] = []  # since they were last passed on
        self._asked: list[Delivery] = []
        self._health: dict[str, Health] = {}
        self._mishaps: dict[str, Health] = {}
        self._tick: Tick | None = None
        self._block: BlockStart | None = None
        self._phase: Phase | None = None
        self._trusted_ns = 0
        self._pulses_end_ns = 0

    @property
    def done(self) -> bool:
        """A last reward counts as given, so only the operator's stop cuts it short."""
        return self.engine.finished and monotonic_ns() >= self._pulses_end_ns

    def feed(self, message: Input, had_ns: int | None = None) -> list[Decision]:
        """`had_ns` is when its source had the message, on the host's clock."""
        if isinstance(message, (Command, Health)) and not message.time_ns:
            message = replace(message, time_ns=self.engine.now_ns)
        decisions = self._step(message)
        pending, asked, self._asked = self.outbox.pending, self._asked, []
        pending += message, *decisions, *asked
        if had_ns is not None and decisions:
            latency_ns = (asked[0].host_ns if asked else monotonic_ns()) - had_ns
            pending += (Latency(d.time_ns, latency_ns) for d in decisions if isinstance(d, Tick))
        if asked:
            self.outbox.note_reward(asked[0].host_ns / NS_PER_S)
        self.decided += decisions
        for entry in (message, *decisions):
            self._notice(entry)
        return decisions

    def _step(self, message: Input) -> list[Decision]:
        decisions = []
        for decision in self.engine.stream(message):
            decisions.append(decision)
            if isinstance(decision, Pulse):
                self._deliver(decision)
        return decisions

    def _deliver(self, pulse: Pulse) -> None:
        if isinstance(pulse, Reward) or not pulse.sham:
            output, asked_ns = REWARD if isinstance(pulse, Reward) else STIMULATION, monotonic_ns()
            self.devices[output].pulse(pulse.number, pulse.pulse_ms)
            self._asked.append(Delivery(output, pulse.number, "asked", asked_ns))
            self._pulses_end_ns = max(self._pulses_end_ns, asked_ns + pulse.pulse_ms * NS_PER_MS)

    def recall(self, seq: int, entry: Entry) -> None:
        """Go through an earlier engine's log, with nothing sent."""
        self.outbox.next_seq = seq + 1
        if isinstance(entry, Input):
            self.engine.step(entry)
        if isinstance(entry, Tick | Phase | BlockStart):
            self._notice(entry)

    @property
    def scene(self) -> list[Cue]:
        """What the subject is looking at."""
        return [cue for cue in (self._block, self._phase) if cue]

    def report(self, health: Health) -> None:
        """Tell the engine of a part's health, if that has changed."""
        known = self._health.get(health.part, Health(health.part, "ok"))
        if (health.level, health.text) != (known.level, known.text):
            self.feed(health)

    def poll_devices(self) -> None:
        for device in self.devices.values():
            for message in device.poll():
                self.report(message) if isinstance(message, Health) else self.feed(message)

    def _notice(self, entry: Input | Decision) -> None:
        match entry:
            case Tick():
                self._tick = entry
                if not (entry.veto and entry.trial):
                    self._trusted_ns = entry.time_ns
                elif entry.time_ns - self._trusted_ns > _VETO_LIMIT_NS:
                    self._show("veto", f"Nothing can be earned: {entry.veto}.")
                if entry.late_spikes:
                    self._show("late spikes", "Spikes come after their window has closed.")
            case BlockStart():
                self._block = entry
            case Restart():
                self._show("restart", "The engine was restarted.")
            case Phase():
                self._phase = entry
            case Health():
                self._health[entry.part] = entry
            case Gap() if self.engine.is_affected_by(entry):
                self._show("gap", f"Nothing can be earned in a gap: {entry.reason}.")
            case Event(kind="finished", value="operator"):
                self._pulses_end_ns = 0
            case Overdue():
                self._show("overdue", "Data came more than a step late, and can earn nothing.")

    def _show(self, part: str, text: str) -> None:
        self._mishaps[part] = Health(part, "alarm", text, self.engine.now_ns)

    def status(self) -> Status:
        state = self.engine.state()
        alarms = [health for health in self._health.values() if health.level != "ok"]
        since_ns = self.engine.now_ns - _SHOWN_FOR_NS
        alarms += [mishap for mishap in self._mishaps.values() if mishap.time_ns > since_ns]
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
            remarks=[h for h in self._health.values() if h.level == "ok" and h.text],
        )
