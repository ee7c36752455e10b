"""Conditioning that alternates with rest: a design that beats drift by itself.

Each BMI block is set against the mean of the rest just before and just after it, which cancels a
steady drift. What is left of the drift differs from cycle to cycle, so the test's error holds it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.learning import RateChange
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.results.conditioning.blocks import rewarded_direction, rewards_success, target_blocks
from bmiloop.results.conditioning.shift import (
    OwnChange,
    Shift,
    beside_placebos,
    change_of_target,
)
from bmiloop.results.conditioning.target import target_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA
from bmiloop.results.tables import Block

FEWEST_CYCLES = 4


class Cycle(NamedTuple):
    """A BMI block, and equally long parts of the rest or observation on each side of it."""

    before: Block
    bmi: Block
    after: Block


@dataclass(frozen=True)
class Alternation:
    """Whether the target's rate followed the blocks, cycle after cycle."""

    cycles: int
    rest_hz: float
    bmi_hz: float
    interval: tuple[float, float]  # at 95%: of the ratio for a unit, of the difference for several
    p: float
    placebo_p: float  # NaN with too few other units
    shift: Detail[Shift]
    rates_hz: Detail[Float64s]  # (cycle, 3): the target's before, in and after each BMI block
    last_block: Detail[Block]

    @property
    def holds(self) -> bool | None:
        """The design needs no placebos. Where there are some, they rule out mere arousal too."""
        if self.shift.doubt == "suspect_unit":
            return None
        is_common = self.shift.is_a_sum and self.placebo_p >= ALPHA
        return self.shift.moved and not is_common

    @property
    def drift_p(self) -> float:
        """A one-sided p-value that drift cannot lower, for a cohort to pool."""
        if self.shift.is_suspect:
            return np.nan
        if self.shift.is_a_sum and np.isfinite(self.placebo_p):
            return self.placebo_p
        is_right_way = self.shift.sign * (self.bmi_hz - self.rest_hz) > 0
        return self.p / 2 if is_right_way else 1 - self.p / 2


def compare_cycles(data: Dataset, sign: int) -> Alternation | None:
    """Test the BMI blocks against the rests beside them. None if there are too few cycles."""
    data = data.without_idle_time()
    cycles = _find_cycles(data, sign)
    if len(cycles) < FEWEST_CYCLES:
        return None
    spans_ns = np.array([[block.span_ns for block in cycle] for cycle in cycles])
    trains = list(data.trains.values())
    units_hz = np.array([[data.mean_rates(trains, s)[0] for s in c] for c in spans_ns])
    target_hz = np.array([[target_rates(data, s)[0] for s in c] for c in spans_ns])
    recorded = np.isfinite(units_hz).all(axis=(1, 2)) & np.isfinite(target_hz).all(axis=1)
    if recorded.sum() < FEWEST_CYCLES:
        return None
    spans_ns, target_hz = spans_ns[recorded], target_hz[recorded]
    units = _paired_ratios(units_hz[recorded], spans_ns)
    is_unit = data.target in data.trains
    own = change_of_target(data, units) if is_unit else _paired_difference(target_hz)
    shift = beside_placebos(data, own, units, sign, spans_ns.reshape(-1, 2).tolist())
    return Alternation(
        cycles=len(spans_ns),
        rest_hz=own.before_hz,
        bmi_hz=own.after_hz,
        interval=(own.low, own.high),
        p=own.p,
        placebo_p=shift.placebo.p,
        shift=shift,
        rates_hz=target_hz,
        last_block=cycles[np.flatnonzero(recorded)[-1]].bmi,
    )


def _find_cycles(data: Dataset, sign: int) -> list[Cycle]:
    """A rest between two BMI blocks gives each its nearer half, so that no time counts twice."""
    usable = {
        block.label: block
        for block in target_blocks(data)
        if rewards_success(data, block) and rewarded_direction(data, block) == sign
    }
    cycles = []
    for before, block, after in zip(data.blocks, data.blocks[1:], data.blocks[2:], strict=False):
        length_ns = min(side.stop_ns - side.start_ns for side in (before, after)) // 2
        is_flanked = length_ns > 0 and {before.kind, after.kind} <= {"rest", "observation"}
        if is_flanked and block.label in usable:
            before = before._replace(start_ns=before.stop_ns - length_ns)
            after = after._replace(stop_ns=after.start_ns + length_ns)
            cycles.append(Cycle(before, usable[block.label], after))
    return cycles


def _paired_ratios(rates_hz: Float64s, spans_ns: Int64s) -> RateChange:
    """Test each unit's ratio of BMI to rest, from its (cycle, 3, unit) rates."""
    n = len(rates_hz)
    rest_hz, bmi_hz = rates_hz[:, ::2].mean(axis=1), rates_hz[:, 1]
    lengths_s = np.diff(spans_ns).sum(axis=0).ravel() / NS_PER_S
    rest_s, bmi_s = lengths_s[::2].sum(), lengths_s[1]
    # As in `compare_rates`, half a spike is added, and no error is taken below a Poisson count's.
    old_hz, new_hz = rest_hz.mean(axis=0) + 0.5 / rest_s, bmi_hz.mean(axis=0) + 0.5 / bmi_s
    variance = np.var(bmi_hz / new_hz - rest_hz / old_hz, axis=0, ddof=1) / n
    error = np.sqrt(np.maximum(variance, 1 / (old_hz * rest_s) + 1 / (new_hz * bmi_s)))
    change = np.log(new_hz / old_hz)
    low, high = np.exp(stats.t.interval(0.95, n - 1, change, error))
    p = above_zero(2 * stats.t.sf(np.abs(change) / error, n - 1))
    return RateChange(rest_hz.mean(axis=0), bmi_hz.mean(axis=0), low, high, p)


def _paired_difference(rates_hz: Float64s) -> OwnChange:
    """The same for a rate that may be negative, from its (cycle, 3) values."""
    rest_hz, bmi_hz = rates_hz[:, ::2].mean(axis=1), rates_hz[:, 1]
    changes_hz, freedom = bmi_hz - rest_hz, len(rates_hz) - 1
    error_hz = np.sqrt(changes_hz.var(ddof=1) / len(changes_hz)) + 1e-12
    low, high = stats.t.interval(0.95, freedom, changes_hz.mean(), error_hz)
    p = above_zero(2 * stats.t.sf(abs(changes_hz.mean()) / error_hz, freedom))
    return OwnChange(rest_hz.mean(), bmi_hz.mean(), low, high, float(p))
