"""The trial in progress, the interval after it, and the record that it leaves."""

from collections import Counter
from collections.abc import Callable, Sequence

from msgspec import Struct, field

from bmiloop.engine.transitions import PHASES_THAT_SHOW_THE_TARGET
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import Cause, Decision, Outcome, Phase, PhaseName, Trial

ALL_DIRECTIONS = range(len(DIRECTIONS))


class OpenTrial(Struct, gc=False):
    """A trial that has not ended yet."""

    number: int
    block: str
    direction: int
    start_ns: int
    phase: PhaseName
    entered_ns: dict[PhaseName, int] = field(default_factory=dict)
    onset_ns: int | None = None  # of the hand's movement
    owed: Cause | None = None  # once it is won, while its reward waits for the gate


class Trials:
    """Opens and ends trials, one at a time. `choose(n)` picks one of n directions for each."""

    def __init__(
        self, iti_ns: int, choose: Callable[[int], int], emit: Callable[[Decision], None]
    ) -> None:
        self.iti_ns = iti_ns
        self._choose = choose
        self._emit = emit
        self._n_begun = 0
        self._interval_from_ns: int | None = None  # the last trial's end, and any penalty
        self.current: OpenTrial | None = None
        self.outcomes: Counter[Outcome] = Counter()  # in this block

    def interval_is_over(self, time_ns: int) -> bool:
        """Whether the last trial ended long enough ago for another to begin."""
        return self._interval_from_ns is None or time_ns >= self._interval_from_ns + self.iti_ns

    def begin(
        self, time_ns: int, block: str, phase: PhaseName, directions: Sequence[int] = ALL_DIRECTIONS
    ) -> OpenTrial:
        """Open a trial in this phase, with its target in one of these directions."""
        self._n_begun += 1
        direction = directions[self._choose(len(directions))]
        self.current = OpenTrial(self._n_begun, block, direction, time_ns, phase)
        self.enter(self.current, phase, time_ns)
        return self.current

    def enter(self, trial: OpenTrial, phase: PhaseName, time_ns: int) -> None:
        """Move a trial to a phase, and tell the subject's screen."""
        trial.phase = phase
        trial.entered_ns[phase] = time_ns
        shown = phase in PHASES_THAT_SHOW_THE_TARGET
        if shown:  # A trial that begins in "go" shows its target at that same moment.
            trial.entered_ns.setdefault("target", time_ns)
        self._emit(Phase(time_ns, trial.number, phase, trial.direction if shown else None))

    def end(self, time_ns: int, outcome: Outcome, penalty_ns: int = 0) -> None:
        """End the trial in progress, if there is one. A penalty lengthens the interval."""
        trial = self.current
        if trial is None:
            return
        self.current = None
        self._interval_from_ns = time_ns + penalty_ns
        self.outcomes[outcome] += 1
        self.enter(trial, "interval", time_ns)
        entered_ns = trial.entered_ns.get
        self._emit(
            Trial(
                number=trial.number,
                block=trial.block,
                direction=trial.direction,
                start_ns=trial.start_ns,
                hold_ns=entered_ns("hold"),
                target_ns=entered_ns("target"),
                go_ns=entered_ns("go"),
                onset_ns=trial.onset_ns,
                reach_ns=entered_ns("target_hold"),
                stop_ns=time_ns,
                outcome=outcome,
            )
        )
