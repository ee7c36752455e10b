"""Our verdict on whether the target learned, by the best test that the session's design allows."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index
from bmiloop.analysis.learning import Placebo, common_ratio
from bmiloop.results.conditioning.alternation import Alternation, compare_cycles
from bmiloop.results.conditioning.blocks import (
    baseline,
    conditioning_block,
    is_yoked,
    last_third,
    rewarded_direction,
    rewards_success,
    was_drawn_at_random,
)
from bmiloop.results.conditioning.paper_index import CRITERION, paper_index
from bmiloop.results.conditioning.shift import Doubt, Shift, compare_stretches
from bmiloop.results.conditioning.target import require_target
from bmiloop.results.conditioning.two_targets import TwoTargets, follow_cues
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail, IfKnown
from bmiloop.results.options import ALPHA, Way
from bmiloop.results.tables import Block

# The change indices, each (BMI - baseline) / (BMI + baseline), that every results.json has.
INDICES = "delta_fr", "delta_fr_by_selection", "delta_fr_whole_block", "delta_fr_last_third"

# Why there is no verdict: a doubt about the change, or a design that asked for none.
Undecided = Doubt | Literal["band", "yoked", "unpaid"]


class Decision(NamedTuple):
    """Whether the target learned, and the tests that say so."""

    learned: bool | None
    undecided: Undecided | None  # why `learned` is None
    drift_p: float  # one-sided, of the test that controls for drift; NaN if there is none
    before: Block
    after: Block
    late: Shift  # from the one to the other
    alternation: Alternation | None
    two_targets: TwoTargets | None

    @property
    def after_label(self) -> str:
        """The later stretch, in words."""
        return self.after.label if self.alternation else f"the last third of {self.after.label}"


@dataclass(frozen=True)
class Verdict:
    """Whether the target's rate changed in the direction that was rewarded, beyond drift."""

    name: str
    learned: bool | None
    undecided: Undecided | None
    side: Way | None  # None if neither a rise nor a fall was rewarded
    drawn_at_random: bool | None  # None if that is not known
    rate_changed: bool  # that way, for whatever reason
    baseline: str  # the label of the block that it is compared with
    baseline_hz: float
    last_third_hz: float
    p: float
    placebo: Placebo
    drift_p: float
    alternation: IfKnown[Alternation]
    two_targets: IfKnown[TwoTargets]
    decision: Detail[Decision]


@dataclass(frozen=True)
class UnitVerdict(Verdict):
    """The verdict on a single unit, with the paper's criterion beside it."""

    ratio_interval: tuple[float, float]  # at 95%, of the last third's rate over the baseline's
    others_median_ratio: float
    delta_fr_last_third: float  # NaN if it never fired
    delta_fr_whole_block: float
    delta_fr: float | None  # the paper's index; None without rewards in an observation block
    delta_fr_by_selection: float | None
    meets_criterion: bool | None
    n_others: Detail[int]
    n_changed_as_much: Detail[int]  # of the others, in the same direction as the target


class MemberRates(NamedTuple):
    """One unit of a target that is made of several."""

    unit: str
    sign: int  # -1 if it is subtracted
    baseline_hz: float
    last_third_hz: float


@dataclass(frozen=True)
class CompositeVerdict(Verdict):
    """The verdict on an ensemble, a word or a function, whose rate may be negative."""

    difference_interval: tuple[float, float]  # at 95%, in Hz
    members: Detail[list[MemberRates]]


def decide(data: Dataset) -> Decision:
    """Test whether the target learned."""
    require_target(data)
    bmi = conditioning_block(data)
    sign = rewarded_direction(data, bmi)
    alternation = compare_cycles(data, sign) if sign else None
    before = baseline(data, bmi)
    after = alternation.last_block if alternation else last_third(bmi)
    late = compare_stretches(data, before, after, sign)
    if alternation:
        # What was learned may show only while the task runs, or last through the rests. Each of
        # the two tests gets half of the 5%.
        late = replace(late, alpha=ALPHA / 2)
    two_targets = follow_cues(data, bmi)
    tests = before, after, late, alternation, two_targets
    if is_yoked(data):
        return Decision(None, "yoked", np.nan, *tests)
    if not rewards_success(data, bmi):
        return Decision(None, "unpaid", np.nan, *tests)
    if two_targets:
        return Decision(two_targets.holds, None, two_targets.p, *tests)
    if not sign:
        return Decision(None, "band", np.nan, *tests)
    if not alternation:
        return Decision(late.beats_drift, late.doubt, late.drift_p, *tests)
    outcomes = late.beats_drift, alternation.holds
    learned = True if any(outcomes) else None if None in outcomes else False
    undecided = (late.doubt or alternation.shift.doubt) if learned is None else None
    return Decision(learned, undecided, alternation.drift_p, *tests)


def judge(data: Dataset) -> UnitVerdict | CompositeVerdict:
    """Give the verdict on the session's target, with the numbers that describe its change."""
    found = decide(data)
    late, name = found.late, require_target(data)
    ways: dict[int, Way] = {1: "up", -1: "down"}
    common: dict[str, Any] = {
        "name": name,
        "learned": found.learned,
        "undecided": found.undecided,
        "side": ways.get(late.sign),
        "drawn_at_random": was_drawn_at_random(data),
        "rate_changed": late.moved or bool(found.alternation and found.alternation.shift.moved),
        "baseline": found.before.label,
        "baseline_hz": late.own.before_hz,
        "last_third_hz": late.own.after_hz,
        "p": late.own.p,
        "placebo": late.placebo,
        "drift_p": found.drift_p,
        "alternation": found.alternation,
        "two_targets": found.two_targets,
        "decision": found,
    }
    if name in data.trains:
        return _describe_unit(data, name, found, common)
    rows = zip(late.names, late.signs, late.units.before_hz, late.units.after_hz, strict=True)
    members = [MemberRates(*row) for row in rows if row[0] in data.members]
    return CompositeVerdict(
        **common, difference_interval=(late.own.low, late.own.high), members=members
    )


def _describe_unit(
    data: Dataset, name: str, found: Decision, common: dict[str, Any]
) -> UnitVerdict:
    late, bmi = found.late, conditioning_block(data)
    target = late.names.index(name)
    indices = change_index(late.units.before_hz, late.units.after_hz)
    index, others = float(indices[target]), np.delete(indices, target)
    as_much = others <= index if index < 0 else others >= index
    ((whole_hz,),) = data.without_idle_time().mean_rates([data.trains[name]], bmi.span_ns)
    paper = None
    with suppress(NotEnoughData):  # our verdict does not need it
        paper = paper_index(data, name, found.before, bmi)
    return UnitVerdict(
        **common,
        ratio_interval=(late.own.low, late.own.high),
        others_median_ratio=common_ratio(late.units, target),
        delta_fr_last_third=index,
        delta_fr_whole_block=float(change_index(late.own.before_hz, whole_hz)),
        delta_fr=paper.delta_fr if paper else None,
        delta_fr_by_selection=paper.by_selection if paper else None,
        meets_criterion=(late.sign or 1) * paper.delta_fr >= CRITERION if paper else None,
        n_others=len(others),
        n_changed_as_much=int(as_much.sum()),
    )
