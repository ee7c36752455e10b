"""The engine at work: feed it, send its rewards at once, and keep all that it saw and did."""

from time import monotonic_ns

from msgspec.structs import replace

from bmiloop.engine.engine import Engine
from bmiloop.graph.outbox import Outbox
from bmiloop.graph.wire import Status
from bmiloop.messages import Command, Decision, Delivery, Health, Input, Reward, Tick
from bmiloop.rig.device import RewardDevice


class Host:
    def __init__(self, engine: Engine, device: RewardDevice) -> None:
        self.engine = engine
        self.outbox = Outbox()
        self.decided: list[Decision] = []  # since they were last passed on
        self._device = device
        self._health: dict[str, Health] = {}
        self._tick: Tick | None = None

    def feed(self, message: Input) -> list[Decision]:
        if isinstance(message, Command | Health):
            message = replace(message, time_ns=self.engine.now_ns)
        decisions = self.engine.step(message)
        self.outbox.pending += message, *decisions
        for decision in decisions:
            if isinstance(decision, Reward):
                asked_ns = monotonic_ns()
                self._device.pulse(decision)
                self.outbox.pending.append(Delivery("reward", decision.number, "asked", asked_ns))
            elif isinstance(decision, Tick):
                self._tick = decision
        self.decided += decisions
        if isinstance(message, Health):
            self._health[message.part] = message
        return decisions

    def report(self, health: Health) -> None:
        """Tell the engine of a part's health, if that has changed."""
        known = self._health.get(health.part, Health(health.part, "ok"))
        if (health.level, health.text) != (known.level, known.text):
            self.feed(health)

    def poll_device(self) -> None:
        for message in self._device.poll():
            self.report(message) if isinstance(message, Health) else self.feed(message)

    def status(self) -> Status:
        task = self.engine.task
        schedule, conditioning = task.schedule, task.conditioning
        alarms = [health for health in self._health.values() if health.level != "ok"]
        if conditioning.lacks_target:
            alarms.append(Health("target", "alarm", "There is no target. Name one."))
        status = Status(
            state="running",
            tick=self._tick,
            block_ns=schedule.block_ns,
            target=conditioning.target.name,
            threshold_hz=conditioning.threshold.hz,
            automatic=conditioning.threshold.automatic,
            rewards=task.gate.count,
            volume_ml=task.gate.volume_ml,
            alarms=alarms,
            remarks=[h for h in self._health.values() if h.level == "ok" and h.text],
        )
        for state, holds in (
            ("finished", task.finished),
            ("starting", not self.engine.has_clock),
            ("waiting", schedule.waiting),
            ("paused", schedule.paused),
        ):
            if holds:
                return replace(status, state=state)
        return status
