"""How long trials that ought to be running have come to nothing, and why."""

from bmiloop.clock import NS_PER_MIN, NS_PER_S
from bmiloop.engine.members import MemberChecks
from bmiloop.engine.task import Task
from bmiloop.messages import BlockStart, Decision, Reward, Tick

DRY_NS = 5 * NS_PER_MIN
_RETURN_NS = 30 * NS_PER_S
# A vetoed tick adds its time and any other takes it off, so a veto with brief breaks counts too.
# It is a stall from the upper level on, until the sum is back at the lower.
_VETO_UPPER_NS, _VETO_LOWER_NS = 3 * NS_PER_S, 2 * NS_PER_S
_STEADY_NS = NS_PER_S  # a stall takes the name of another veto once that has lasted so long


class Stalls:
    """Follows the engine's decisions. Its clocks stand still while the trials are stopped."""

    def __init__(self, task: Task, members: MemberChecks) -> None:
        self._task = task
        self._members = members
        self._step_ns = task.protocol.step_ns
        self._vetoed_ns = self._unreturned_ns = self._dry_ns = 0
        self._is_conditioning = self._pays_for_work = False  # of the running block
        self._last_veto: str | None = None
        self._last_veto_from_ns = 0
        self.veto: str | None = None  # the one that keeps a BMI block from earning

    @property
    def awaits_return(self) -> bool:
        """Whether the next BMI trial has long been waiting for the cursor to come back."""
        return self._unreturned_ns >= _RETURN_NS

    @property
    def is_dry(self) -> bool:
        """Whether a block that pays for work has long paid nothing."""
        return self._dry_ns >= DRY_NS

    def notice(self, decision: Decision) -> None:
        """Take a decision, before the next tick is decided."""
        if isinstance(decision, Tick):
            if self._task.has_trials:
                self._count(decision)
        elif isinstance(decision, Reward) and decision.cause != "manual":
            self._dry_ns = 0
        elif isinstance(decision, BlockStart):
            self._begin_block()

    def _begin_block(self) -> None:
        task, block = self._task, self._task.schedule.block
        self._vetoed_ns = self._unreturned_ns = self._dry_ns = 0
        self.veto = None
        self._is_conditioning = task.is_conditioning
        self._pays_for_work = block is not None and (
            block.kind == "movement" or (task.is_conditioning and task.protocol.can_reward(block))
        )

    def _count(self, tick: Tick) -> None:
        if self._pays_for_work:
            self._dry_ns += self._step_ns
        if not self._is_conditioning:
            return
        if tick.veto and self._members.in_doubt:  # which has an alarm of its own
            self._vetoed_ns = self._unreturned_ns = 0
            self.veto = None
            return
        could_earn = tick.trial or self._task.trials.interval_is_over(tick.time_ns)
        if could_earn:
            self._unreturned_ns = 0 if tick.trial else self._unreturned_ns + self._step_ns
        if not tick.veto:
            self._last_veto = None
            if self._vetoed_ns:
                self._count_clear_tick()
        elif could_earn:  # A veto between trials costs nothing, and is usual during a drink.
            self._count_veto(tick)

    def _count_clear_tick(self) -> None:
        self._vetoed_ns = max(self._vetoed_ns - self._step_ns, 0)
        if self._vetoed_ns <= _VETO_LOWER_NS:
            self.veto = None

    def _count_veto(self, tick: Tick) -> None:
        if tick.veto != self._last_veto:
            self._last_veto, self._last_veto_from_ns = tick.veto, tick.time_ns
        self._vetoed_ns = min(self._vetoed_ns + self._step_ns, _VETO_UPPER_NS)
        is_steady = tick.time_ns - self._last_veto_from_ns >= _STEADY_NS
        if is_steady if self.veto else self._vetoed_ns >= _VETO_UPPER_NS:
            self.veto = tick.veto
