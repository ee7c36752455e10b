"""A yoked session against its partner: the same cursor and rewards, earned in only one of them."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.resampling import above_zero
from bmiloop.errors import InputError
from bmiloop.messages import Yoke
from bmiloop.results.conditioning.shift import Doubt, Shift
from bmiloop.results.conditioning.verdict import Decision, decide
from bmiloop.results.dataset import Dataset
from bmiloop.results.load import load_dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA, Options
from bmiloop.session.log import SessionLog, is_session


@dataclass(frozen=True)
class Yoked:
    """The two targets' changes, as logarithms of their ratios, positive in the rewarded way."""

    partner: str  # its folder's name
    partner_change: float
    yoked_change: float
    drift_p: float  # one-sided, with each change less its placebos'; NaN if either has too few
    partner_exceeds: bool | None
    doubt: Detail[Doubt | None]  # why that is None


def compare_with_partner(data: Dataset, decision: Decision) -> Yoked:
    """Test whether the partner's target changed more than this session's did."""
    folder = _find_partner(data)
    try:
        partner = load_dataset(folder, Options())
    except InputError as error:
        raise NotEnoughData(f"the partner cannot be read. {error}") from None
    if _count_rewards(partner) != _count_yoked_rewards(data):
        raise NotEnoughData(f"{folder} is not the session whose rewards were played here.")
    earned, given = (_tested_shift(each) for each in (decide(partner), decision))
    if not (earned.sign and given.sign):
        raise NotEnoughData("a band or two targets ask for no change of the mean rate.")
    p = _difference_p(earned, given)
    doubt: Doubt | None = None
    if earned.is_suspect or given.is_suspect:
        p, doubt = np.nan, "suspect_unit"
    elif np.isnan(p):
        doubt = "few_units"
    elif p >= ALPHA and not earned.is_a_sum:
        doubt = "not_a_sum"
    exceeds = None if doubt else earned.moved and p < ALPHA
    return Yoked(folder.name, earned.placebo.change, given.placebo.change, p, exceeds, doubt)


def _tested_shift(decision: Decision) -> Shift:
    return decision.alternation.shift if decision.alternation else decision.late


def _difference_p(earned: Shift, given: Shift) -> float:
    """Welch's test of the two changes, each less what its own session's placebos predict."""
    a, b = earned.placebo, given.placebo
    if np.isnan(a.p) or np.isnan(b.p):
        return np.nan
    variance = a.error**2 + b.error**2
    freedom = variance**2 / sum(each.error**4 / (each.n_units - 1) for each in (a, b))
    difference = (a.change - a.expected) - (b.change - b.expected)
    return float(above_zero(stats.t.sf(difference / np.sqrt(variance), freedom)))


def _find_partner(data: Dataset) -> Path:
    """Look beside this session first, since the two are often moved together."""
    given = data.require_session().protocol["yoke"]
    name = PureWindowsPath(given).name  # which reads either kind of slash
    for folder in (data.path.resolve().parent / name, Path(given)):
        if is_session(folder) and not folder.samefile(data.path):
            return folder
    raise NotEnoughData(f"its partner is no longer at {given}. Put {name} beside this session.")


def _count_rewards(partner: Dataset) -> int:
    causes = partner.require_session().rewards["cause"]
    return int(np.isin(causes, ["bmi", "free", "yoked"]).sum())


def _count_yoked_rewards(data: Dataset) -> int:
    with closing(SessionLog(data.path)) as log:
        return sum(len(yoke.rewarded) for yoke in log.read(Yoke))
