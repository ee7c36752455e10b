"""The target and its threshold, from the first draw to the last adjustment."""

from collections.abc import Callable

from bmiloop.arrays import Int32s
from bmiloop.engine.history import History
from bmiloop.engine.measure import make_measure
from bmiloop.engine.rule import rate_hz
from bmiloop.engine.target import Target
from bmiloop.engine.threshold import Threshold
from bmiloop.messages import Decision, Event
from bmiloop.protocol import Protocol


class Conditioning:
    def __init__(self, protocol: Protocol, seed: int, emit: Callable[[Decision], None]) -> None:
        self._protocol = protocol
        self._emit = emit
        self._history = History(protocol.step_ns)
        self._baseline_from = 0
        self._block_from = 0
        self._announced = False
        self._reversed = False
        self.target = Target(protocol, seed)
        self.measure = make_measure(protocol, self.target)
        self.threshold = Threshold(protocol)
        self.lacks_target = False

    @property
    def label(self) -> str | None:
        return self.measure.label if self.target.chosen else None

    def remember(self, row: Int32s) -> None:
        self._history.append(row)

    def mark_block_start(self) -> None:
        self._baseline_from, self._block_from = self._block_from, self._history.n_ticks

    def count(self, row: Int32s) -> int | None:
        return self.measure.count(row) if self.target.indices else None

    def prepare(self, time_ns: int, reversal: bool) -> None:
        """Before a tick of a BMI block: settle the target, then its side and first threshold."""
        threshold = self.threshold
        if reversal != self._reversed:
            self._reversed = reversal
            threshold.reverse()
            side = threshold.goal.side
            self._emit(Event(time_ns, "side", side, f"Now {side} {threshold.hz:g} Hz counts."))
        if self._announced and not threshold.awaits_baseline:
            return
        baseline_ticks = self._history.n_ticks - self._baseline_from
        if not self._announced:
            self._settle_target(time_ns, baseline_ticks)
        if self.target.indices and threshold.awaits_baseline:
            threshold.awaits_baseline = False
            if threshold.review(self.measure.past_counts(self._history, baseline_ticks)):
                self.announce_threshold(time_ns, "from the baseline")
            else:
                self.announce_threshold(time_ns, "auto.start_hz, for want of a baseline")

    def adapt(self, time_ns: int, earned: bool) -> None:
        """After a tick of a BMI block: an automatic threshold may move for the next."""
        threshold, before_hz = self.threshold, self.threshold.hz
        if self.target.indices and threshold.review_is_due(earned):
            threshold.review(self.measure.past_counts(self._history, threshold.memory_ticks))
            if threshold.hz != before_hz:
                self.announce_threshold(time_ns, "automatic")

    def announce_target(self, time_ns: int, how: str) -> None:
        self._announced, self.lacks_target = True, False
        if not self._protocol.has_one_target:
            for name, sign in zip(self.target.names, self.target.signs, strict=True):
                kind = "member_up" if sign > 0 else "member_down"
                self._emit(Event(time_ns, kind, name, f"Unit {name} is part of the target."))
        self._emit(Event(time_ns, "target", self.measure.label, f"Target {self.label} ({how})."))

    def announce_threshold(self, time_ns: int, how: str) -> None:
        hz = self.threshold.hz
        self._emit(Event(time_ns, "threshold", repr(hz), f"Threshold {hz:g} Hz ({how})."))

    def _settle_target(self, time_ns: int, baseline_ticks: int) -> None:
        if self.target.indices:
            self.announce_target(time_ns, "named in the protocol")
        elif not self.target.chosen and self._draw(baseline_ticks):
            self.announce_target(time_ns, "drawn at random")
        elif not self.lacks_target:
            self.lacks_target = True
            draw, alone = self._protocol.draw, self._protocol.has_one_target
            text = (
                f"The target {self.label} has not appeared."
                if self.target.chosen
                else f"{'No sorted unit' if alone else 'Too few sorted units'} on an unused "
                f"electrode fire{'s' * alone} at {draw.min_hz:g} to {draw.max_hz:g} Hz."
            )
            self._emit(Event(time_ns, "no_target", "", text + " Name a target to go on." * alone))

    def _draw(self, baseline_ticks: int) -> bool:
        if self.lacks_target:
            # Try again now and then, on recent firing: a look at the history is not free.
            if self._history.n_ticks % 50:
                return False
            baseline_ticks = min(baseline_ticks, self.threshold.memory_ticks)
        means = self._history.mean_counts(baseline_ticks)
        return self.target.draw([rate_hz(mean, self._protocol.window_ms) for mean in means])
