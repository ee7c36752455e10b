"""The trial in progress, and the record that every trial leaves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bmiloop.engine.chance import Chance
from bmiloop.engine.rule import TrialClock
from bmiloop.geometry import DIRECTIONS
from bmiloop.messages import Decision, Phase, PhaseName, Trial

_ALL = range(len(DIRECTIONS))


@dataclass
class OpenTrial:
    number: int
    block: str
    direction: int
    start_ns: int
    phase: PhaseName = "origin"
    entered_ns: dict[PhaseName, int] = field(default_factory=dict)
    onset_ns: int | None = None


class Trials:
    def __init__(self, iti_ns: int, seed: int, emit: Callable[[Decision], None]) -> None:
        self._emit = emit
        self._chance = Chance(seed, "direction")
        self._begun = 0
        self.clock = TrialClock(iti_ns)
        self.current: OpenTrial | None = None

    def begin(
        self, time_ns: int, block: str, phase: PhaseName, among: Sequence[int] = _ALL
    ) -> OpenTrial:
        self._begun += 1
        self.current = OpenTrial(self._begun, block, among[self._chance.below(len(among))], time_ns)
        self.enter(self.current, phase, time_ns)
        return self.current

    def enter(self, trial: OpenTrial, phase: PhaseName, time_ns: int) -> None:
        trial.phase = phase
        trial.entered_ns[phase] = time_ns
        shown = phase in ("target", "go", "target_hold")
        if shown:  # a cursor trial shows its target and sets off in the same instant
            trial.entered_ns.setdefault("target", time_ns)
        self._emit(Phase(time_ns, trial.number, phase, trial.direction if shown else None))

    def end(self, time_ns: int, outcome: str, timeout_ns: int = 0) -> None:
        """End the trial in progress, if there is one."""
        trial, self.current = self.current, None
        if trial is None:
            return
        self.clock.end_trial(time_ns, timeout_ns)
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
