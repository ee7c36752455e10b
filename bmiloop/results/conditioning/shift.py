"""The one test behind the verdicts: did the target's rate move as asked, and by more than drift?"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.exposure import Spans, recorded_ns
from bmiloop.analysis.learning import (
    Placebo,
    RateChange,
    batch_edges,
    compare_means,
    compare_rates,
    placebo_test,
)
from bmiloop.arrays import Bools
from bmiloop.clock import NS_PER_S
from bmiloop.results.conditioning.target import is_a_sum, target_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.lost import seem_lost
from bmiloop.results.options import ALPHA
from bmiloop.results.tables import Block

# Why a change of rate can be neither put down to conditioning nor dismissed.
Doubt = Literal["few_units", "suspect_unit", "not_a_sum"]

_MOST_SUSPECT = 0.05  # of the time compared, in which a unit may have had an alarm


class OwnChange(NamedTuple):
    """The target's rate in two stretches, with a test that knows nothing of drift between them."""

    before_hz: float
    after_hz: float
    low: float  # the 95% interval: of the ratio for a unit, and of the difference for several
    high: float
    p: float


@dataclass(frozen=True)
class Shift:
    """How the target's rate moved from one stretch to another, beside the other units'."""

    sign: int  # of the move that is looked for; 0 for none
    own: OwnChange
    is_ratio: bool  # whether the interval is of a ratio
    placebo: Placebo
    names: list[str]
    units: RateChange  # of each name
    signs: list[int]  # of each name in the target; 0 for the others
    is_a_sum: bool
    is_suspect: bool  # a unit of the target did not look like a neuron, or seemed lost
    alpha: float = ALPHA  # the level of the placebo test

    @property
    def moved(self) -> bool:
        """Whether the whole interval lies on the side that is looked for."""
        unchanged = 1 if self.is_ratio else 0
        if self.sign > 0:
            return bool(self.own.low > unchanged)
        return bool(self.sign < 0 and self.own.high < unchanged)

    @property
    def doubt(self) -> Doubt | None:
        """What keeps a move from being judged, if anything does."""
        if not self.moved:
            return None
        if self.is_suspect:
            return "suspect_unit"
        if np.isnan(self.placebo.p):
            return "few_units"
        # The placebos speak only for the members' rates, and a word can change without those.
        return "not_a_sum" if self.placebo.p >= self.alpha and not self.is_a_sum else None

    @property
    def beats_drift(self) -> bool | None:
        """Whether it moved, and further than the placebos allow. None if that cannot be told."""
        return None if self.doubt else self.moved and self.placebo.p < self.alpha

    @property
    def drift_p(self) -> float:
        """The placebos' p-value, for a cohort to pool. NaN where it should not count."""
        return self.placebo.p if self.sign and not self.is_suspect else np.nan

    @property
    def drift_bound(self) -> float:
        """The factor in the rewarded direction beyond which the placebo test is passed."""
        n_units, _, expected, error, _ = self.placebo
        return float(np.exp(stats.t.isf(self.alpha, n_units - 1, expected, error)))


def compare_stretches(data: Dataset, before: Block, after: Block, sign: int) -> Shift:
    """Test the change from one stretch to a later one. Pauses are left out, as gaps are."""
    data = data.without_idle_time()
    spans_ns = before.span_ns, after.span_ns
    units = compare_rates(list(data.trains.values()), *spans_ns, data.missing)
    if data.target in data.trains:
        own = change_of_target(data, units)
    else:
        old_hz, new_hz = (target_rates(data, batch_edges(*span_ns)) for span_ns in spans_ns)
        own = OwnChange(*compare_means(old_hz, new_hz))
    return beside_placebos(data, own, units, sign, spans_ns, find_lost(data, before, after))


def find_lost(data: Dataset, before: Block, after: Block) -> Bools:
    """Tell for each unit whether it seems to have been lost, or gained, between two stretches."""
    edges_ns = [batch_edges(*block.span_ns) for block in (before, after)]
    old_hz, new_hz = (data.mean_rates(list(data.trains.values()), e) for e in edges_ns)
    return seem_lost(old_hz, new_hz, np.diff(edges_ns).min() / NS_PER_S)


def change_of_target(data: Dataset, units: RateChange) -> OwnChange:
    """Pick a single target's change out of those of all the units."""
    index = list(data.trains).index(data.target or "")
    return OwnChange(*(float(values[index]) for values in units))


def beside_placebos(
    data: Dataset,
    own: OwnChange,
    units: RateChange,
    sign: int,
    spans_ns: Spans,
    is_lost: Bools | bool = False,
) -> Shift:
    """Set the target's change against the other units'. `spans_ns` is all the time compared."""
    signs = [data.members.get(name, 0) for name in data.trains]
    is_member = np.not_equal(signs, 0)
    # A lost target gets no verdict, so a lost unit is no placebo. It would hide any learning.
    roles = np.where(is_lost & ~is_member, np.nan, np.multiply(signs, sign or 1))
    starts_ns, stops_ns = np.transpose(spans_ns)
    alarms_ns = [span for name in data.members for span in data.suspect.get(name, [])]
    trusted = recorded_ns(starts_ns, stops_ns, alarms_ns).sum() / (stops_ns - starts_ns).sum()
    return Shift(
        sign=sign,
        own=own,
        is_ratio=data.target in data.trains,
        placebo=placebo_test(units, roles),
        names=list(data.trains),
        units=units,
        signs=signs,
        is_a_sum=is_a_sum(data),
        is_suspect=bool(trusted < 1 - _MOST_SUSPECT or np.any(is_lost & is_member)),
    )
