"""The target unit and its threshold, from the first draw to the last adjustment."""

from collections.abc import Callable

from bmiloop.arrays import Int32s
from bmiloop.engine.history import History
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
        self.target = Target(protocol, seed)
        self.threshold = Threshold(protocol)
        self.lacks_target = False

    def remember(self, counts: Int32s) -> None:
        self._history.append(counts)

    def mark_block_start(self) -> None:
        self._baseline_from, self._block_from = self._block_from, self._history.n_ticks

    def count(self, counts: Int32s) -> int:
        index = self.target.index
        return 0 if index is None else int(counts[index])

    def prepare(self, time_ns: int) -> None:
        """Before a tick of a BMI block: settle the target, then its first threshold."""
        if self._announced and not self.threshold.awaits_baseline:
            return
        baseline_ticks = self._history.n_ticks - self._baseline_from
        if not self._announced:
            self._settle_target(time_ns, baseline_ticks)
        if self.target.index is not None and self.threshold.awaits_baseline:
            self.threshold.awaits_baseline = False
            if self.threshold.review(self._history.unit_counts(self.target.index, baseline_ticks)):
                self.announce_threshold(time_ns, "from the baseline")
            else:
                self.announce_threshold(time_ns, "auto.start_hz, for want of a baseline")

    def adapt(self, time_ns: int, earned: bool) -> None:
        """After a tick of a BMI block: an automatic threshold may move for the next."""
        threshold, before_hz = self.threshold, self.threshold.hz
        if self.target.index is not None and threshold.review_is_due(earned):
            threshold.review(self._history.unit_counts(self.target.index, threshold.memory_ticks))
            if threshold.hz != before_hz:
                self.announce_threshold(time_ns, "automatic")

    def announce_target(self, time_ns: int, how: str) -> None:
        name = str(self.target.name)
        self._announced, self.lacks_target = True, False
        self._emit(Event(time_ns, "target", name, f"Target {name} ({how})."))

    def announce_threshold(self, time_ns: int, how: str) -> None:
        hz = self.threshold.hz
        self._emit(Event(time_ns, "threshold", repr(hz), f"Threshold {hz:g} Hz ({how})."))

    def _settle_target(self, time_ns: int, baseline_ticks: int) -> None:
        if self.target.index is not None:
            self.announce_target(time_ns, "named in the protocol")
        elif self.target.name is None and self._draw(baseline_ticks):
            self.announce_target(time_ns, "drawn at random")
        elif not self.lacks_target:
            self.lacks_target = True
            draw = self._protocol.draw
            text = (
                f"The target {self.target.name} has not appeared."
                if self.target.name
                else f"No sorted unit on an unused electrode fires at {draw.min_hz:g} to "
                f"{draw.max_hz:g} Hz."
            )
            self._emit(Event(time_ns, "no_target", "", f"{text} Name a target to go on."))

    def _draw(self, baseline_ticks: int) -> bool:
        if self.lacks_target:
            # Try again now and then, on recent firing: a look at the history is not free.
            if self._history.n_ticks % 50:
                return False
            baseline_ticks = min(baseline_ticks, self.threshold.memory_ticks)
        means = self._history.mean_counts(baseline_ticks)
        return self.target.draw([rate_hz(mean, self._protocol.window_ms) for mean in means])
