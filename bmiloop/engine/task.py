"""The experiment as time goes by: blocks, ticks, and the play that each block is."""

from collections.abc import Callable
from math import nan

from bmiloop.arrays import Int32s
from bmiloop.engine.bmi import Bmi
from bmiloop.engine.conditioning import Conditioning
from bmiloop.engine.gate import Gate
from bmiloop.engine.play import Movement, Observation, Play, Reading, Table, Yoked
from bmiloop.engine.reach import HandSample
from bmiloop.engine.rule import rate_hz
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.stimulation import Stimulator
from bmiloop.engine.trials import Trials
from bmiloop.engine.veto import SILENT, UNPROVEN, Vetoes
from bmiloop.messages import BlockStart, BlockStop, Decision, Event, Tick, Yoke
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

_WAITING = Block(label="waiting", kind="rest")


class Task:
    def __init__(self, protocol: Protocol, seed: int, emit: Callable[[Decision], None]) -> None:
        self.protocol = protocol
        self._log = emit
        self.emit = self._emit_and_stimulate if protocol.stimulation.on else emit
        self.schedule = Schedule(protocol)
        self.gate = Gate(protocol)
        self.trials = Trials(protocol.iti_ns, seed, self.emit)
        self.conditioning = Conditioning(protocol, seed, self.emit)
        self.vetoes = Vetoes(protocol, self.conditioning.target)
        self._stimulator = Stimulator(protocol, seed, self.gate)
        table = Table(protocol, seed, self.schedule, self.trials, self.gate, self.emit)
        self._movement, self._yoked = Movement(table), Yoked(table)
        self._plays: dict[str, Play] = {
            "rest": Play(table),
            "movement": self._movement,
            "observation": Observation(table),
            "bmi": self._yoked if protocol.yoke else Bmi(table, self.conditioning, self.vetoes),
        }
        self._now_ns = 0
        self._veto: str | None = None
        self._interrupted = self.finished = False

    def tick(self, time_ns: int, counts: Int32s, late_spikes: int) -> None:
        conditioning, trials, self._now_ns = self.conditioning, self.trials, time_ns
        row = conditioning.measure.observe(time_ns, counts)
        whole = self.gate.window_is_whole(time_ns)
        veto = self.vetoes.check(time_ns)
        # A gap or a dead electrode would pass for a quiet neuron, and move its threshold.
        if whole and not veto and self._veto != SILENT:
            conditioning.remember(row)
        self._change_block_if_due(time_ns)
        if self.finished:
            return

        block = self.schedule.block or _WAITING
        if block.kind == "bmi":
            conditioning.prepare(time_ns, reversal=block.contingency == "reversal")
        count, goal = conditioning.count(row), conditioning.threshold.goal
        silence_earns = block.contingency == "omission" or goal.rewards_silence
        veto = veto or self.vetoes.check_electrodes(time_ns, counts, silence_earns)
        if count is None and conditioning.target.indices:
            veto = "function failed"
        rate = rate_hz(count or 0, self.protocol.window_ms)
        reading = Reading(time_ns, block, nan if veto or count is None else rate, whole)

        play, running = self._plays[block.kind], self._is_running(time_ns)
        if running and not trials.current:
            play.begin(reading)
        trial, cursor = trials.current, play.place_cursor(reading)
        place = self.schedule.label, trial.number if trial else None
        self.emit(
            Tick(time_ns, *place, count or 0, rate, goal.threshold_hz, cursor, late_spikes, veto)
        )
        self._note_veto(time_ns, veto if block.kind == "bmi" else None)
        if running:
            play.judge(reading, trial, cursor)
            self.schedule.count_tick()

    def follow_hand(self, sample: HandSample, now_ns: int) -> None:
        trial, block, self._now_ns = self.trials.current, self.schedule.block, now_ns
        if trial and block and block.kind == "movement":
            self._movement.follow_hand(trial, sample, now_ns)

    def interrupt(self, time_ns: int, presumed: int) -> None:
        """Until data are whole and on time, nothing is given and the blocks' clocks stand still."""
        self._interrupted = True
        self.gate.presume(presumed)
        text = f"The engine was restarted. Rewards presumed given and not logged: {presumed}."
        self.emit(Event(time_ns, "restart", str(presumed), text))
        self.trials.end(time_ns, "interrupted")

    def yoke_to(self, yoke: Yoke) -> None:
        self._yoked.load(yoke)

    def finish(self, time_ns: int, reason: str, text: str) -> None:
        self._stop_block(time_ns, reason)
        self.emit(Event(time_ns, "finished", reason, text))
        self.finished = True

    def _is_running(self, time_ns: int) -> bool:
        """Trials and the blocks' clocks stand still in a pause, an outage or a restart."""
        if self._interrupted and not self.gate.doubt(time_ns, from_spikes=True):
            self._interrupted = False
            self.gate.reopen(time_ns)
            self._stimulator.rest_from(time_ns)
        if self._interrupted or self.gate.is_in_outage(time_ns):
            self.trials.end(time_ns, "interrupted")
            return False
        return not self.schedule.paused

    def _emit_and_stimulate(self, decision: Decision) -> None:
        self._log(decision)
        block = self.schedule.block
        if block and (response := self._stimulator.react(decision, block, self._now_ns)):
            self._log(response)

    def _note_veto(self, time_ns: int, veto: str | None) -> None:
        if veto and veto not in (self._veto, UNPROVEN):  # which is routine after a win
            self.emit(Event(time_ns, "veto", veto, f"Vetoed: {veto}."))
        self._veto = veto

    def _change_block_if_due(self, time_ns: int) -> None:
        schedule = self.schedule
        reason = schedule.reason_to_end_block()
        if (
            schedule.block
            and self._plays[schedule.block.kind] is self._yoked
            and self._yoked.exhausted
        ):
            reason = reason or "yoke"
        if reason:
            self._stop_block(time_ns, reason)
        elif schedule.block or schedule.waiting:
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
