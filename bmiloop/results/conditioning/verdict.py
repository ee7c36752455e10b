"""Our verdict on whether the target learned: its rate in the BMI block's last third."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index
from bmiloop.analysis.exposure import mean_rates
from bmiloop.analysis.learning import (
    batch_edges,
    common_ratio,
    compare_means,
    compare_rates,
    has_learned,
)
from bmiloop.results.conditioning.blocks import (
    baseline,
    conditioning_block,
    last_third,
    late_change,
    require_target,
    rewarded_direction,
    target_rates,
)
from bmiloop.results.conditioning.paper_index import CRITERION, paper_index
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail

# The change indices, each (BMI - baseline) / (BMI + baseline), that every results.json has.
INDICES = "delta_fr", "delta_fr_by_selection", "delta_fr_whole_block", "delta_fr_last_third"


@dataclass(frozen=True)
class Verdict:
    """Whether the target's rate changed in the direction that was rewarded."""

    name: str
    learned: bool | None  # None if the rule asked for neither a rise nor a fall
    baseline: str  # the label of the block that it is compared with
    baseline_hz: float
    last_third_hz: float
    p: float


@dataclass(frozen=True)
class UnitVerdict(Verdict):
    """The verdict on a single unit, with the paper's criterion beside it."""

    ratio_interval: tuple[float, float]  # at 95%, of the last third's rate over the baseline's
    others_median_ratio: float  # which the interval must also exceed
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
    bmi: Detail[str]  # the label of the BMI block
    members: Detail[list[MemberRates]]


def judge(data: Dataset) -> UnitVerdict | CompositeVerdict:
    """Give the verdict on the session's target."""
    name = require_target(data)
    return _judge_unit(data, name) if name in data.trains else _judge_composite(data, name)


def _judge_unit(data: Dataset, name: str) -> UnitVerdict:
    target = list(data.trains).index(name)
    bmi = conditioning_block(data)
    before = baseline(data, bmi)
    sign = rewarded_direction(data, bmi)
    late = late_change(data, bmi)
    whole = compare_rates(list(data.trains.values()), before.span_ns, bmi.span_ns, data.missing)
    before_hz, after_hz, low, high, p = (float(values[target]) for values in late)
    index = float(change_index(before_hz, after_hz))
    others = np.delete(change_index(late.before_hz, late.after_hz), target)
    as_much = others <= index if after_hz < before_hz else others >= index
    paper = None
    with suppress(NotEnoughData):  # our verdict does not need it
        paper = paper_index(data, name, before, bmi)
    return UnitVerdict(
        name=name,
        learned=has_learned(late, target, sign) if sign else None,
        baseline=before.label,
        baseline_hz=before_hz,
        last_third_hz=after_hz,
        p=p,
        ratio_interval=(low, high),
        others_median_ratio=common_ratio(late, target),
        delta_fr_last_third=index,
        delta_fr_whole_block=float(change_index(before_hz, whole.after_hz[target])),
        delta_fr=paper.delta_fr if paper else None,
        delta_fr_by_selection=paper.by_selection if paper else None,
        meets_criterion=paper.delta_fr >= CRITERION if paper else None,
        n_others=len(others),
        n_changed_as_much=int(as_much.sum()),
    )


def _judge_composite(data: Dataset, name: str) -> CompositeVerdict:
    bmi = conditioning_block(data)
    if not (sign := rewarded_direction(data, bmi)):
        raise NotEnoughData(
            "a band or two targets ask for no change of the mean rate. See the blocks."
        )
    before = baseline(data, bmi)
    spans_ns = before.span_ns, last_third(bmi).span_ns
    old_hz, new_hz = (target_rates(data, batch_edges(*span_ns)) for span_ns in spans_ns)
    before_hz, after_hz, low, high, p = compare_means(old_hz, new_hz)
    trains = [data.trains[member] for member in data.members]
    members_hz = (mean_rates(trains, span_ns, data.missing)[0] for span_ns in spans_ns)
    members = zip(data.members, data.members.values(), *members_hz, strict=True)
    return CompositeVerdict(
        name=name,
        learned=bool(low > 0 if sign > 0 else high < 0),
        baseline=before.label,
        baseline_hz=before_hz,
        last_third_hz=after_hz,
        p=p,
        difference_interval=(low, high),
        bmi=bmi.label,
        members=[MemberRates(*row) for row in members],
    )
