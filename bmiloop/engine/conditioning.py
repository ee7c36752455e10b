"""The target and its threshold, from the first draw to the last adjustment."""

from collections.abc import Callable

from bmiloop.clock import NS_PER_S
from bmiloop.engine.fit import fit_threshold
from bmiloop.engine.history import History
from bmiloop.engine.meter import Meter, Window
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.threshold import Threshold
from bmiloop.messages import Decision, Event, EventKind
from bmiloop.protocol import Protocol
from bmiloop.protocol.schema import Block

# Less firing than this says too little about what a threshold would earn.
_LEAST_EVIDENCE_NS = 10 * NS_PER_S
_REDRAW_EVERY_TICKS = 50


class Conditioning:
    """Keeps a history of firing, and from it draws the target and fits the threshold."""

    def __init__(self, protocol: Protocol, meter: Meter, emit: Callable[[Decision], None]) -> None:
        self._protocol = protocol
        self._measure = meter.measure
        self._emit = emit
        self._history = History(protocol.step_ns)
        # Positions in the history. The baseline of a block is all since the block before began.
        self._baseline_from = self._block_from = 0
        self._announced = False
        self._reversed = False
        self.target = meter.target
        self.threshold = Threshold(protocol)
        self.lacks_target = False

    @property
    def label(self) -> str | None:
        """The target as people read it, once it is chosen."""
        return self._measure.label if self.target.chosen else None

    def remember(self, window: Window) -> None:
        """Add a window that can be trusted to the history."""
        self._history.append(window.features)

    def mark_block_start(self) -> None:
        """The block that has just ended becomes the baseline."""
        self._baseline_from, self._block_from = self._block_from, self._history.n_ticks

    def prepare(self, time_ns: int, block: Block) -> None:
        """Before a tick of a BMI block: settle the side, the target and the first threshold."""
        threshold = self.threshold
        if (block.contingency == "reversal") != self._reversed:
            self._reversed = not self._reversed
            threshold.reverse()
            side = threshold.goal.side
            self._emit(Event(time_ns, "side", side, f"Now {side} {threshold.hz:g} Hz counts."))
        baseline_ticks = self._history.n_ticks - self._baseline_from
        if not self._announced:
            self._settle_target(time_ns, baseline_ticks)
        if self.target.indices and threshold.awaits_baseline:
            threshold.awaits_baseline = False
            if self._fit(baseline_ticks):
                self.announce_threshold(time_ns, "from the baseline")
            else:
                self.announce_threshold(time_ns, "auto.start_hz, for want of a baseline")

    def adapt(self, reading: Reading, block: Block, hit: bool) -> None:
        """After a tick of a BMI block: an automatic threshold may move for the next."""
        # Where hits are not what is paid, a moving threshold would undo the control condition.
        hits_are_paid = block.contingency in ("normal", "reversal")
        if not (hits_are_paid and reading.can_earn):
            return
        before_hz = self.threshold.hz
        if self.threshold.count_tick(hit):
            self._fit(self.threshold.memory_ticks)
            if self.threshold.hz != before_hz:
                self.announce_threshold(reading.time_ns, "automatic")

    def announce_target(self, time_ns: int, how: str) -> None:
        """Log the target, and each of its members if it has several."""
        self._announced, self.lacks_target = True, False
        if not self._protocol.has_one_target:
            for name, sign in zip(self.target.names, self.target.signs, strict=True):
                kind: EventKind = "member_up" if sign > 0 else "member_down"
                self._emit(Event(time_ns, kind, name, f"Unit {name} is part of the target."))
        self._emit(Event(time_ns, "target", self._measure.label, f"Target {self.label} ({how})."))

    def announce_threshold(self, time_ns: int, how: str) -> None:
        """Log the threshold."""
        hz = self.threshold.hz
        self._emit(Event(time_ns, "threshold", repr(hz), f"Threshold {hz:g} Hz ({how})."))

    def _fit(self, n_ticks: int) -> bool:
        """Fit the threshold to so many recent ticks, and say whether there were enough."""
        protocol, threshold = self._protocol, self.threshold
        step_ns, window_ms = protocol.step_ns, protocol.window_ms
        counts = self._measure.past_counts(self._history, n_ticks)
        wanted_hits = threshold.begin_fit(len(counts))
        if len(counts) * step_ns < _LEAST_EVIDENCE_NS:
            return False
        readings = [
            Reading(tick * step_ns, count, rate_hz(count, window_ms))
            for tick, count in enumerate(counts)
        ]
        threshold.move(fit_threshold(readings, wanted_hits, threshold.goal.side, protocol))
        return True

    def _settle_target(self, time_ns: int, baseline_ticks: int) -> None:
        if self.target.indices:
            self.announce_target(time_ns, "named in the protocol")
        elif not self.target.chosen and self._draw(baseline_ticks):
            self.announce_target(time_ns, "drawn at random")
        elif not self.lacks_target:
            self.lacks_target = True
            self._emit(Event(time_ns, "no_target", "", self._why_there_is_no_target()))

    def _draw(self, baseline_ticks: int) -> bool:
        if self.lacks_target:
            # After a failed draw, try only now and then and on recent firing, since it takes time.
            if self._history.n_ticks % _REDRAW_EVERY_TICKS:
                return False
            baseline_ticks = min(baseline_ticks, self.threshold.memory_ticks)
        means = self._history.mean_counts(baseline_ticks)
        return self.target.draw([rate_hz(mean, self._protocol.window_ms) for mean in means])

    def _why_there_is_no_target(self) -> str:
        draw, has_one_target = self._protocol.draw, self._protocol.has_one_target
        rates = f"at {draw.min_hz:g} to {draw.max_hz:g} Hz."
        if self.target.chosen:
            text = f"The target {self.label} has not appeared."
        elif has_one_target:
            text = f"No sorted unit on an unused electrode fires {rates}"
        else:
            text = f"Too few sorted units on an unused electrode fire {rates}"
        return f"{text} Name a target to go on." if has_one_target else text
