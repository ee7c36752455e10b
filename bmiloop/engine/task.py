"""The experiment as time goes by: blocks, trials and rewards."""

from collections.abc import Callable

from bmiloop.arrays import Int32s
from bmiloop.engine.conditioning import Conditioning
from bmiloop.engine.gate import Gate
from bmiloop.engine.observation import RandomCursor
from bmiloop.engine.reach import SUCCESS, HandSample, Reach
from bmiloop.engine.rule import cursor_position, rate_hz
from bmiloop.engine.schedule import Schedule
from bmiloop.engine.trials import Trials
from bmiloop.messages import BlockStart, BlockStop, Cause, Decision, Event, Reward, Tick
from bmiloop.protocol import Protocol


class Task:
    def __init__(self, protocol: Protocol, seed: int, emit: Callable[[Decision], None]) -> None:
        self.protocol = protocol
        self.emit = emit
        self.schedule = Schedule(protocol)
        self.gate = Gate(protocol)
        self.trials = Trials(protocol.iti_ns, seed, emit)
        self.conditioning = Conditioning(protocol, seed, emit)
        self._reach = Reach(protocol.movement, seed, self.trials)
        self._random_cursor = RandomCursor(protocol, seed)
        self.finished = False

    def tick(self, time_ns: int, counts: Int32s, late_spikes: int) -> None:
        conditioning, trials = self.conditioning, self.trials
        whole = self.gate.window_is_whole(time_ns)
        if whole:  # a gap would pass for a quiet neuron, and lower its threshold
            conditioning.remember(counts)
        self._change_block_if_due(time_ns)
        if self.finished:
            return

        block = self.schedule.block
        kind = block.kind if block else "rest"
        if kind == "bmi":
            conditioning.prepare(time_ns)
        count = conditioning.count(counts)
        rate, threshold_hz = rate_hz(count, self.protocol.window_ms), conditioning.threshold.hz
        cursor = 0.0
        if kind == "bmi":
            cursor = cursor_position(rate, threshold_hz)
        elif kind == "observation":
            cursor = self._random_cursor.place()

        running = kind != "rest" and not self.schedule.paused
        if block and running and not trials.current and trials.clock.allows_trial(time_ns):
            trials.begin(time_ns, block.label, "origin" if kind == "movement" else "go")
        trial = trials.current
        number = trial.number if trial else None
        label = self.schedule.label
        self.emit(Tick(time_ns, label, number, count, rate, threshold_hz, cursor, late_spikes))

        earned = trial is not None and trials.clock.reward_is_due(time_ns, cursor)
        if trial and earned and kind != "rest":
            trial.entered_ns["target_hold"] = time_ns
            self._succeed(time_ns, kind)
        elif trial and kind == "movement" and (lost := self._reach.check_silence(trial, time_ns)):
            trials.end(time_ns, lost)
        if kind == "bmi" and running and whole:
            conditioning.adapt(time_ns, earned)
        self.schedule.count_tick()

    def follow_hand(self, sample: HandSample, now_ns: int) -> None:
        """A sample that comes late is judged at its own time, but acted on only now."""
        trial, block = self.trials.current, self.schedule.block
        if trial and block and block.kind == "movement":
            outcome = self._reach.follow(trial, sample)
            if outcome == SUCCESS:
                self._succeed(now_ns, "movement")
            elif outcome:
                self.trials.end(now_ns, outcome)

    def finish(self, time_ns: int, reason: str, text: str) -> None:
        self._stop_block(time_ns, reason)
        self.emit(Event(time_ns, "finished", reason, text))
        self.finished = True

    def _succeed(self, time_ns: int, cause: Cause) -> None:
        verdict = self.gate.ask(time_ns, self.schedule.label, cause, self.protocol.reward.pulse_ms)
        self.emit(verdict)
        self.trials.end(time_ns, "rewarded" if isinstance(verdict, Reward) else "refused")
        self.schedule.successes += 1

    def _change_block_if_due(self, time_ns: int) -> None:
        schedule = self.schedule
        if reason := schedule.reason_to_end_block():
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
