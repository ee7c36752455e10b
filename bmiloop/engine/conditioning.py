"""The target and its threshold, from the first draw to the last adjustment."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from bmiloop.clock import NS_PER_S
from bmiloop.engine.fit import SLICE_TICKS, Work, fit_threshold
from bmiloop.engine.history import History
from bmiloop.engine.meter import Meter, Window
from bmiloop.engine.reading import Reading, rate_hz
from bmiloop.engine.target import Members
from bmiloop.engine.threshold import Aim, Threshold
from bmiloop.errors import InputError
from bmiloop.messages import Decision, Event, EventKind
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.protocol.keys import THRESHOLD_KEY
from bmiloop.protocol.schema import Block
from bmiloop.protocol.tables import DrawSettings

# Less firing than this says too little about what a threshold would earn.
_LEAST_EVIDENCE_NS = 10 * NS_PER_S
_REDRAW_EVERY_TICKS = 50
# A fit runs in the thread that ends pulses, so it gets one slice of work on each tick. The first
# of a block gets more, since the trials wait for it, but only while no pulse is going on.
_SLICES_FOR_A_FIRST_FIT = 70


class Conditioning:
    """Keeps a history of firing, and from it draws the target and fits the threshold."""

    least_debt = 3  # hits; with a tighter bound, chance alone would often pass it
    can_draw_again = True

    def __init__(self, protocol: Protocol, meter: Meter, emit: Callable[[Decision], None]) -> None:
        self._protocol = protocol
        self._measure = meter.measure
        self._members = meter.members
        self._emit = emit
        self.history = History(protocol.step_ns)
        # Positions in the history. The baseline of a block is all since the block before began.
        self._baseline_from = self._block_from = 0
        self._announced = False
        self._side = protocol.rule.side  # as it was last announced
        self._side_is_settled = False
        self._session_members: Members | None = None  # set aside by a block with its own target
        self._how_named = "named in the protocol"
        self._fit: Work[bool] | None = None  # in progress
        self.target = meter.target
        self.threshold = self._session_threshold = Threshold(protocol, self.least_debt)
        self.lacks_target = False

    @property
    def label(self) -> str | None:
        """The target as people read it, once it is chosen."""
        return self._measure.label if self.target.chosen else None

    @property
    def is_prepared(self) -> bool:
        """Whether `prepare` has nothing left to do."""
        return self._side_is_settled and self._announced and not self.threshold.awaits_baseline

    @property
    def way_to_a_target(self) -> str:
        """What the operator can do if there is no target."""
        if not self._protocol.is_summed:
            return "Check that the source has these units."
        what = "a target" if self._protocol.has_one_target else "its members"
        if self.target.chosen:
            return f"Name {what} to go on."
        return f"Name {what} to go on, or widen draw.min_hz and draw.max_hz."

    def follow(self, protocol: Protocol) -> None:
        """Take changed settings."""
        self._protocol = protocol
        self.threshold.follow(protocol)
        self.drop_fit()

    def remember(self, window: Window, paused: bool) -> None:
        """Add a window to the history, unless a pause or a bad unit makes it no guide."""
        if not (paused or self._members.in_doubt):
            self.history.append(window.features)

    def drop_fit(self) -> None:
        """Give up any fit in progress, since what it was for has changed."""
        self._fit = None

    def enter_block(self, time_ns: int, block: Block) -> None:
        """The block that has just ended becomes the baseline. Call it after `follow`."""
        self._baseline_from, self._block_from = self._block_from, self.history.n_ticks
        self._side_is_settled = False
        self.drop_fit()
        self._swap_target(block)
        self._swap_threshold(time_ns, block)

    def retarget(self, members: Members, settings: DrawSettings) -> None:
        """Take the operator's members, and draw the random ones now. Raise if there are too few."""
        if RANDOM_TARGET in dict(members):
            rates_hz, target = self._mean_rates_hz(self.threshold.memory_ticks), self.target
            # Drawing again should give another neuron, unless there is no other.
            for avoided in (target.electrodes, set[str]()):
                if target.draw(members, rates_hz, settings, avoided):
                    break
            else:
                raise InputError(f"{self._why_the_draw_fails(settings)} The target stays.")
        else:
            self.target.choose(members)
        self._fit_to_new_target()

    def prepare(self, time_ns: int, block: Block, output_is_high: bool) -> bool:
        """Before a tick of a BMI block: settle the side, the target and the first threshold.

        Say whether the trials can go on, which they cannot while that threshold is being fitted.
        """
        threshold = self.threshold
        if (block.contingency == "reversal") != (threshold.goal.side != self._protocol.rule.side):
            threshold.reverse()
        if (side := threshold.goal.side) != self._side:
            self._side = side
            self._emit(Event(time_ns, "side", side, f"Now {side} {threshold.hz:g} Hz counts."))
        self._side_is_settled = True
        baseline_ticks = self.history.n_ticks - self._baseline_from
        if not self._announced:
            self._settle_target(time_ns, baseline_ticks)
        if self.target.indices and threshold.awaits_baseline:
            had_enough = self._fit_baseline(baseline_ticks, output_is_high)
            if had_enough is None:
                return False
            threshold.awaits_baseline = False
            how = "from the baseline" if had_enough else "auto.start_hz, for want of a baseline"
            self.announce_threshold(time_ns, how)
        return True

    def adapt(self, reading: Reading, block: Block, hit: bool) -> None:
        """After a tick of a BMI block: an automatic threshold may move for the next."""
        if reading.veto and reading.whole and self._may_learn(block):
            self._count_vetoed_tick()
        elif self.threshold.automatic and reading.can_earn and self._may_learn(block):
            before_hz = self.threshold.hz
            self._refit(self.threshold.count_tick(hit))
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

    def _may_learn(self, block: Block) -> bool:
        return block.pays_for_hits and not self._members.in_doubt

    def _swap_target(self, block: Block) -> None:
        if self._session_members is None and not block.has_own_target:
            return
        members = self._session_members or self.target.members
        self._session_members = members if block.has_own_target else None
        self.target.choose(self._protocol.members if block.has_own_target else members)
        self._how_named = "the block's own" if block.has_own_target else "the session's own"
        self._announced = self.lacks_target = False

    def _swap_threshold(self, time_ns: int, block: Block) -> None:
        """Another target needs another threshold too."""
        before, has_own = self.threshold, block.has_own_target or THRESHOLD_KEY in block.own_values
        usual = self._session_threshold
        self.threshold = Threshold(self._protocol, self.least_debt) if has_own else usual
        if self.threshold is not before:
            self.threshold.follow(self._protocol)
            if not self.threshold.awaits_baseline:
                self.announce_threshold(time_ns, f"the {'block' if has_own else 'session'}'s own")

    def _fit_to_new_target(self) -> None:
        """The last neuron's threshold could flood or starve this one."""
        self.drop_fit()
        self.threshold.begin_anew()

    def _count_vetoed_tick(self) -> None:
        """The rate is wanted for each minute of the block, however much of that is vetoed."""
        self.threshold.add_to_account(hit=False)

    def _fit_baseline(self, n_ticks: int, output_is_high: bool) -> bool | None:
        if output_is_high:
            return None
        self._fit = self._fit or self._fit_to(n_ticks, self.threshold.begin_fit())
        return self._work(_SLICES_FOR_A_FIRST_FIT)

    def _refit(self, is_due: bool) -> None:
        # A silence that may turn out to be a loss must not lower the threshold meanwhile.
        if is_due and not (self._fit or self._members.is_overdue):
            self._fit = self._fit_to(self.threshold.memory_ticks, self.threshold.begin_fit())
        self._work(1)

    def _work(self, n_slices: int) -> bool | None:
        """Go on with the fit in progress. Once it is done, say whether it had enough to go by."""
        try:
            for _ in range(n_slices):
                if self._fit:
                    next(self._fit)
        except StopIteration as done:
            self._fit = None
            return bool(done.value)
        return None

    def _fit_to(self, n_ticks: int, aim: Aim) -> Work[bool]:
        past, readings = self._past_readings(n_ticks), list[Reading]()
        while piece := list(islice(past, SLICE_TICKS)):
            readings += piece
            yield
        if not self._is_enough(readings):
            return False
        side = self.threshold.goal.side
        self.threshold.move((yield from fit_threshold(readings, aim, side, self._protocol)))
        return True

    def _past_readings(self, n_ticks: int) -> Iterator[Reading]:
        step_ns, window_ms = self._protocol.step_ns, self._protocol.window_ms
        for tick, count in enumerate(self._measure.past_counts(self.history, n_ticks)):
            yield Reading(tick * step_ns, count, rate_hz(count, window_ms))

    def _is_enough(self, readings: Sequence[Reading]) -> bool:
        return len(readings) * self._protocol.step_ns >= _LEAST_EVIDENCE_NS

    def _settle_target(self, time_ns: int, baseline_ticks: int) -> None:
        if self.target.indices:
            self.announce_target(time_ns, self._how_named)
        elif not self.target.chosen and self._draw(baseline_ticks):
            self.announce_target(time_ns, "drawn at random")
        elif not self.lacks_target:
            self.lacks_target = True
            self._emit(Event(time_ns, "no_target", "", self._why_there_is_no_target()))

    def _draw(self, baseline_ticks: int) -> bool:
        if self.lacks_target:
            # After a failed draw, try only now and then and on recent firing, since it takes time.
            if self.history.n_ticks % _REDRAW_EVERY_TICKS:
                return False
            baseline_ticks = min(baseline_ticks, self.threshold.memory_ticks)
        rates_hz = self._mean_rates_hz(baseline_ticks)
        return self.target.draw(self.target.members, rates_hz, self._protocol.draw)

    def _mean_rates_hz(self, n_ticks: int) -> list[float]:
        means = self.history.mean_counts(n_ticks)
        return [rate_hz(mean, self._protocol.window_ms) for mean in means]

    def _why_there_is_no_target(self) -> str:
        if self.target.chosen:
            return f"The target {self.label} has not appeared. {self.way_to_a_target}"
        return f"{self._why_the_draw_fails(self._protocol.draw)} {self.way_to_a_target}"

    def _why_the_draw_fails(self, draw: DrawSettings) -> str:
        rates = f"at {draw.min_hz:g} to {draw.max_hz:g} Hz."
        if self._protocol.has_one_target:
            return f"No sorted unit on an unused electrode fires {rates}"
        return f"Too few sorted units on an unused electrode fire {rates}"
