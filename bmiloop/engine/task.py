"""The experiment as time goes by: one block after another, and each tick of them."""

from collections.abc import Callable

from bmiloop.engine.blocks import BlockContext, BlockLogic, ObservationLogic, YokedLogic
from bmiloop.engine.bmi import BmiLogic
from bmiloop.engine.chance import Chance
from bmiloop.engine.conditioning import Conditioning
from bmiloop.engine.gate import Gate
from bmiloop.engine.hand import HandSample
from bmiloop.engine.meter import Meter, Window
from bmiloop.engine.movement import MovementLogic
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.rule import Goal
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.settings import Change, Settings
from bmiloop.engine.silence import SILENT, UNPROVEN, SilenceVeto
from bmiloop.engine.stimulation import Stimulator
from bmiloop.engine.trials import Trials
from bmiloop.messages import BlockKind, BlockStart, BlockStop, Decision, Event, Setting, Tick, Yoke
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_WAITING = Block(label="waiting", kind="rest")  # stands in until the operator starts the protocol


class Task:
    """The half of the engine that decides. It passes each decision to `log` as it is made."""

    def __init__(
        self,
        protocol: Protocol,
        seed: int,
        meter: Meter,
        log: Callable[[Decision], None],
        gate_type: type[Gate],
        conditioning_type: type[Conditioning],
    ) -> None:
        self.settings = Settings(protocol)
        self.protocol = protocol  # as it is now in force
        self._meter = meter
        self._log = log
        self.emit = self._log_and_stimulate if protocol.stimulation.on else log
        self.schedule = Schedule(protocol)
        self.gate = gate_type(protocol.reward)
        self.trials = Trials(protocol.iti_ns, Chance(seed, "direction").below, self.emit)
        self.conditioning = conditioning_type(protocol, meter, self.emit)
        self._silence = SilenceVeto(protocol)
        self._stimulator = Stimulator(protocol, seed, self.gate)
        context = BlockContext(protocol, seed, self.schedule, self.trials, self.gate, self.emit)
        self._context = context
        self._movement = MovementLogic(context)
        self._yoked = YokedLogic(context)
        self._bmi = BmiLogic(context, lambda: self.conditioning.threshold.goal, self._silence)
        self._logic_of: dict[BlockKind, BlockLogic] = {
            "rest": BlockLogic(context),
            "movement": self._movement,
            "observation": ObservationLogic(context),
            "bmi": self._yoked if protocol.yoke else self._bmi,
        }
        self._logic = self._logic_of["rest"]  # of the running block
        self._now_ns = 0
        self._whole = True  # of the latest window
        self._last_veto: str | None = None
        self._to_adapt: tuple[Reading, Block, bool] | None = None
        self.hand_heard_ns: int | None = None
        self.is_restarting = False
        self.clock_runs = self.has_trials = False  # on the latest tick
        self.finished = False

    @property
    def is_conditioning(self) -> bool:
        """Whether the target's firing counts in the running block."""
        return self._logic is self._bmi

    @property
    def needs_target(self) -> bool:
        """Whether the target's firing counts now, or will."""
        return self.is_conditioning or (self.schedule.is_to_come("bmi") and not self.protocol.yoke)

    @property
    def needs_hand(self) -> bool:
        """Whether a movement block is running, or one is to come and no hand has been seen."""
        if self._logic is self._movement:
            return True
        return self.hand_heard_ns is None and self.schedule.is_to_come("movement")

    def tick(self, window: Window) -> None:
        """Decide one tick. Call `adapt` after it, once its pulses have been sent."""
        schedule, conditioning = self.schedule, self.conditioning
        time_ns = self._now_ns = window.time_ns
        self._whole, self._meter.is_paused = window.whole, schedule.paused
        # A gap or a dead electrode would pass for a quiet neuron, and move its threshold.
        if window.whole and not window.veto and self._last_veto != SILENT:
            conditioning.remember(window, schedule.paused)
        self._change_block_if_due(time_ns)
        if self.finished:
            return

        block, logic = schedule.block or _WAITING, self._logic
        is_bmi_block, is_ready = logic is self._bmi or logic is self._yoked, True
        if is_bmi_block and not conditioning.is_prepared:
            output_is_high = self.gate.is_open(time_ns) or self._stimulator.is_on(time_ns)
            is_ready = conditioning.prepare(time_ns, block, output_is_high)
        goal = conditioning.threshold.goal
        reading = self._silence.apply(self._meter.read(window), block, goal)

        may_run = self._is_running(reading) and is_ready
        self.has_trials = may_run and not self._is_capped(block)
        if not self.has_trials:
            self.trials.end(time_ns, "interrupted")
        elif not self.trials.current:
            logic.begin_trial(reading, block)
        self._log_tick(reading, goal, logic.place_cursor(reading), window.late_spikes)
        if (veto := reading.veto if is_bmi_block else None) != self._last_veto:
            self._note_veto(time_ns, veto)
        if self.has_trials:
            self._judge(logic, reading, block)
        self.clock_runs = may_run and not (self.has_trials and logic.is_waiting)
        if self.clock_runs:
            schedule.count_tick()

    def adapt(self) -> None:
        """Let an automatic threshold learn from the last tick. This can take a millisecond."""
        self.conditioning.history.tidy()
        if self._to_adapt:
            self.conditioning.adapt(*self._to_adapt)
            self._to_adapt = None

    def follow_hand(self, sample: HandSample, now_ns: int) -> None:
        """Take one sample of the hand, which matters only in a movement trial."""
        self._now_ns = self.hand_heard_ns = now_ns
        trial = self.trials.current
        if trial and not trial.owed and self._logic is self._movement:
            self._movement.follow_hand(trial, sample, now_ns)

    def restart(self, time_ns: int, n_presumed: int) -> None:
        """Give nothing, and hold the blocks' clocks, until data are whole and on time again."""
        self.is_restarting = True
        self._silence.note_restart(time_ns)
        self.gate.close_after_restart(n_presumed)
        text = f"The engine was restarted. Rewards presumed given and not logged: {n_presumed}."
        self.emit(Event(time_ns, "restart", str(n_presumed), text))
        self.trials.end(time_ns, "interrupted")

    def adopt(self, change: Change, time_ns: int) -> list[Setting]:
        """Put the operator's change in force at once, and give the values that now differ."""
        settings = self.settings.adopt(change, time_ns)
        self._follow_settings(settings)
        return settings

    def yoke_to(self, yoke: Yoke) -> None:
        """Take the ticks that a yoked block plays."""
        self._yoked.load(yoke)

    def finish(self, time_ns: int, reason: str, text: str) -> None:
        """End the trial, the block and the session."""
        self._stop_block(time_ns, reason)
        self.emit(Event(time_ns, "finished", reason, text))
        self.finished = True

    def _follow_settings(self, changed: list[Setting]) -> None:
        if self.settings.in_force is self.protocol:
            return
        self.protocol = self._context.protocol = protocol = self.settings.in_force
        self.gate.follow(protocol.reward)
        self.trials.iti_ns = protocol.iti_ns
        for part in (self.schedule, self._meter, self._silence, self.conditioning):
            part.follow(protocol)
        for logic in self._logic_of.values():
            logic.follow(protocol)
        for setting in changed:
            self.emit(setting)

    def _is_running(self, reading: Reading) -> bool:
        """Trials and the blocks' clocks stand still in a pause, an outage, a fault or a restart."""
        time_ns = reading.time_ns
        if self.is_restarting and not self.gate.doubt(time_ns, reading.whole):
            self.is_restarting = False
            self.gate.reopen(time_ns)
            self._stimulator.rest_from(time_ns)
        is_held = self.is_restarting or reading.in_outage or self.gate.stops_clock
        return not (is_held or self.schedule.paused)

    def _is_capped(self, block: Block) -> bool:
        return self.gate.stops_trials and self.protocol.can_reward(block)

    def _judge(self, logic: BlockLogic, reading: Reading, block: Block) -> None:
        trial, hits_before = self.trials.current, self._bmi.hits
        if trial and trial.owed:
            self._context.win(reading.time_ns, trial.owed)
        else:
            logic.judge(reading, block)
        if logic is self._bmi:
            self._to_adapt = reading, block, self._bmi.hits > hits_before

    def _log_tick(self, reading: Reading, goal: Goal, cursor: float, late_spikes: int) -> None:
        trial = self.trials.current
        self.emit(
            Tick(
                reading.time_ns,
                self.schedule.label,
                trial.number if trial else None,
                reading.count,
                rate_hz(reading.count, self.protocol.window_ms),  # also when it is vetoed
                goal.threshold_hz,
                cursor,
                late_spikes,
                reading.veto,
            )
        )

    def _log_and_stimulate(self, decision: Decision) -> None:
        self._log(decision)
        block = self.schedule.block
        if block and (answer := self._stimulator.react(decision, block, self._now_ns, self._whole)):
            self._log(answer)

    def _note_veto(self, time_ns: int, veto: str | None) -> None:
        # The wait for a new event follows every win, so it is not worth an entry.
        if veto and veto != UNPROVEN:
            self.emit(Event(time_ns, "veto", veto, f"Vetoed: {veto}."))
        self._last_veto = veto

    def _change_block_if_due(self, time_ns: int) -> None:
        schedule = self.schedule
        if schedule.block:
            if not (reason := self._reason_to_end(schedule.block)):
                return
            self._stop_block(time_ns, reason)
        elif schedule.waiting:
            return
        block = schedule.take_next_block()
        self._logic = self._logic_of[(block or _WAITING).kind]
        if block:
            self.trials.outcomes.clear()
            self._follow_settings(self.settings.enter(block, time_ns))
            self.emit(BlockStart(time_ns, block.label, block.kind))
            self.conditioning.enter_block(time_ns, block)
        else:
            self.finish(time_ns, "complete", "The protocol is complete.")

    def _reason_to_end(self, block: Block) -> str | None:
        if reason := self.schedule.reason_to_end_block():
            return reason
        is_yoked = self._logic is self._yoked
        if is_yoked and self._yoked.exhausted:
            return "yoke"
        # With its trials stopped, a block that only they can end would last for ever.
        if self._is_capped(block) and (block.trials or is_yoked) and not block.duration_s:
            return "cap"
        return None

    def _stop_block(self, time_ns: int, reason: str) -> None:
        if self.schedule.block:
            self.trials.end(time_ns, "block_ended")
            self.emit(BlockStop(time_ns, self.schedule.block.label, reason))
