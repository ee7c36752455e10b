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
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.silence import SILENT, UNPROVEN, SilenceVeto
from bmiloop.engine.stimulation import Stimulator
from bmiloop.engine.trials import Trials
from bmiloop.messages import BlockKind, BlockStart, BlockStop, Decision, Event, Tick, Yoke
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_WAITING = Block(label="waiting", kind="rest")  # stands in until the operator starts the protocol


class Task:
    """The half of the engine that decides. It passes each decision to `log` as it is made."""

    def __init__(
        self, protocol: Protocol, seed: int, meter: Meter, log: Callable[[Decision], None]
    ) -> None:
        self.protocol = protocol
        self._meter = meter
        self._log = log
        self.emit = self._log_and_stimulate if protocol.stimulation.on else log
        self.schedule = Schedule(protocol)
        self.gate = Gate(protocol.reward)
        self.trials = Trials(protocol.iti_ns, Chance(seed, "direction").below, self.emit)
        self.conditioning = Conditioning(protocol, meter, self.emit)
        self._silence = SilenceVeto(protocol)
        self._stimulator = Stimulator(protocol, seed, self.gate)
        context = BlockContext(protocol, seed, self.schedule, self.trials, self.gate, self.emit)
        self._movement = MovementLogic(context)
        self._yoked = YokedLogic(context)
        self._bmi = BmiLogic(context, self.conditioning.threshold, self._silence)
        self._logic_of: dict[BlockKind, BlockLogic] = {
            "rest": BlockLogic(context),
            "movement": self._movement,
            "observation": ObservationLogic(context),
            "bmi": self._yoked if protocol.yoke else self._bmi,
        }
        self._now_ns = 0
        self._whole = True  # of the latest window
        self._last_veto: str | None = None
        self._to_adapt: tuple[Reading, Block, bool] | None = None
        self._restarted = False
        self.finished = False

    def tick(self, window: Window) -> None:
        """Decide one tick. Call `adapt` after it, once its pulses have been sent."""
        time_ns = self._now_ns = window.time_ns
        self._whole = window.whole
        # A gap or a dead electrode would pass for a quiet neuron, and move its threshold.
        if window.whole and not window.veto and self._last_veto != SILENT:
            self.conditioning.remember(window)
        self._change_block_if_due(time_ns)
        if self.finished:
            return

        block = self.schedule.block or _WAITING
        if block.kind == "bmi":
            self.conditioning.prepare(time_ns, block)
        goal = self.conditioning.threshold.goal
        reading = self._silence.apply(self._meter.read(window), block, goal)

        logic, running = self._logic_of[block.kind], self._is_running(reading)
        if running and not self.trials.current:
            logic.begin_trial(reading, block)
        self._log_tick(reading, logic.place_cursor(reading), window.late_spikes)
        self._note_veto(time_ns, reading.veto if block.kind == "bmi" else None)
        if running:
            hits_before = self._bmi.hits
            logic.judge(reading, block)
            self.schedule.count_tick()
            if logic is self._bmi:
                self._to_adapt = reading, block, self._bmi.hits > hits_before

    def adapt(self) -> None:
        """Let an automatic threshold learn from the last tick. This can take milliseconds."""
        if self._to_adapt:
            self.conditioning.adapt(*self._to_adapt)
            self._to_adapt = None

    def follow_hand(self, sample: HandSample, now_ns: int) -> None:
        """Take one sample of the hand, which matters only in a movement trial."""
        self._now_ns = now_ns
        trial, block = self.trials.current, self.schedule.block
        if trial and block and block.kind == "movement":
            self._movement.follow_hand(trial, sample, now_ns)

    def restart(self, time_ns: int, n_presumed: int) -> None:
        """Give nothing, and hold the blocks' clocks, until data are whole and on time again."""
        self._restarted = True
        self.gate.close_after_restart(n_presumed)
        text = f"The engine was restarted. Rewards presumed given and not logged: {n_presumed}."
        self.emit(Event(time_ns, "restart", str(n_presumed), text))
        self.trials.end(time_ns, "interrupted")

    def yoke_to(self, yoke: Yoke) -> None:
        """Take the ticks that a yoked block plays."""
        self._yoked.load(yoke)

    def finish(self, time_ns: int, reason: str, text: str) -> None:
        """End the trial, the block and the session."""
        self._stop_block(time_ns, reason)
        self.emit(Event(time_ns, "finished", reason, text))
        self.finished = True

    def _is_running(self, reading: Reading) -> bool:
        """Trials and the blocks' clocks stand still in a pause, an outage or a restart."""
        time_ns = reading.time_ns
        if self._restarted and not self.gate.doubt(time_ns, reading.whole):
            self._restarted = False
            self.gate.reopen(time_ns)
            self._stimulator.rest_from(time_ns)
        if self._restarted or reading.in_outage:
            self.trials.end(time_ns, "interrupted")
            return False
        return not self.schedule.paused

    def _log_tick(self, reading: Reading, cursor: float, late_spikes: int) -> None:
        trial = self.trials.current
        self.emit(
            Tick(
                reading.time_ns,
                self.schedule.label,
                trial.number if trial else None,
                reading.count,
                rate_hz(reading.count, self.protocol.window_ms),  # also when it is vetoed
                self.conditioning.threshold.hz,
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
        if veto and veto not in (self._last_veto, UNPROVEN):
            self.emit(Event(time_ns, "veto", veto, f"Vetoed: {veto}."))
        self._last_veto = veto

    def _change_block_if_due(self, time_ns: int) -> None:
        schedule = self.schedule
        if schedule.block:
            reason = schedule.reason_to_end_block()
            is_yoked = self._logic_of[schedule.block.kind] is self._yoked
            if not reason and is_yoked and self._yoked.exhausted:
                reason = "yoke"
            if not reason:
                return
            self._stop_block(time_ns, reason)
        elif schedule.waiting:
            return
        if block := schedule.take_next_block():
            self.conditioning.mark_block_start()
            self.emit(BlockStart(time_ns, block.label, block.kind))
        else:
            self.finish(time_ns, "complete", "The protocol is complete.")

    def _stop_block(self, time_ns: int, reason: str) -> None:
        if self.schedule.block:
            self.trials.end(time_ns, "block_ended")
            self.emit(BlockStop(time_ns, self.schedule.block.label, reason))
