"""The verdict on a trace over sessions, from each one's scores against its own drift."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Bools, Float64s
from bmiloop.results.dictionary.behaviour import Group
from bmiloop.results.dictionary.drift import SESSION_CLAIMS, Away, BySteps, Towards
from bmiloop.results.numbers import Claims, Detail, Numbers
from bmiloop.results.options import ALPHA

COHORT_CLAIMS = *SESSION_CLAIMS, "more_in_learning"
FEWEST_SESSIONS = 6  # with fewer, a test of their signs cannot reach 0.05
FEWEST_OTHERS = 3  # to set the learning sessions against
# In standard deviations of a session's drift. Without it, enough sessions would turn the least
# fault in our account of drift into a finding.
MARGIN = 0.1

_DRAWS = 10_000


class GroupTest(NamedTuple):
    """Two-sided p-values that allow for every score, and group, that was tried."""

    sessions: int
    trace_p: float
    beyond_rates_p: float  # of co-activation alone
    away_p: float


@dataclass(frozen=True)
class CohortTrace:
    """The tests over all sessions, and over the learning sessions if there are enough."""

    tests: dict[str, GroupTest]  # under "all" and "learning"; empty with too few sessions
    more_in_learning_p: float  # NaN without enough sessions of each kind
    with_trace: list[str]  # the sessions that show one by themselves
    sessions: Detail[list[str]]
    left_out: Detail[list[str]]  # the sessions that cannot tell
    groups: Detail[list[Group]]
    towards: Detail[Float64s]  # (session, field of `Towards`, field of `BySteps`)

    def claims(self) -> Claims:
        """Judge the tests. A finding in either group counts."""
        if not self.tests:
            return dict.fromkeys(COHORT_CLAIMS)
        tests = self.tests.values()
        trace = any(test.trace_p < ALPHA for test in tests)
        more_in_learning = None
        if np.isfinite(p := self.more_in_learning_p):
            more_in_learning = max(p, self.tests["learning"].trace_p) < ALPHA
        return {
            "trace": trace,
            "trace_beyond_rates": trace and any(test.beyond_rates_p < ALPHA for test in tests),
            "moved_away": not trace and any(test.away_p < ALPHA for test in tests),
            "more_in_learning": more_in_learning,
        }


def judge_sessions(sessions: Mapping[str, Numbers], rng: np.random.Generator) -> CohortTrace:
    """Test whether the sessions' scores lie above what drift gives, which is 0 or less."""
    if not (usable := {name: s for name, s in sessions.items() if "beyond_drift" in s}):
        raise NotEnoughData("no session can tell a trace from drift; each one's report says why.")
    stored = [numbers["beyond_drift"] for numbers in usable.values()]
    groups = [numbers["behaviour"]["group"] for numbers in usable.values()]
    learning = np.array(groups) == "learning"
    towards = np.array([_read(each["towards"]) for each in stored])
    away = np.array([[each["away"][key] for key in Away._fields] for each in stored], float)
    # A BMI session is one of learning because its target's rate changed. Choosing sessions by a
    # rate and then testing that rate would be circular, so their scores leave the target out.
    unbiased = np.array([_read(each.get("without_target", each["towards"])) for each in stored])

    scores = {"all": (towards, away)} if len(usable) >= FEWEST_SESSIONS else {}
    sizes = {"all": len(usable), "learning": int(learning.sum())}
    more_p = np.nan
    if FEWEST_SESSIONS <= learning.sum() < len(usable):
        scores["learning"] = _only(unbiased, learning), _only(away, learning)
        if (~learning).sum() >= FEWEST_OTHERS:
            more_p = _difference_p(unbiased, learning, rng)
    tests = {}
    if scores:
        trace_p = _above_margin_p([each for each, _ in scores.values()], rng)
        beyond_p = _above_margin_p(
            [each[:, Towards._fields.index("coactivation")] for each, _ in scores.values()], rng
        )
        away_p = _above_margin_p([each for _, each in scores.values()], rng)
        for n, name in enumerate(scores):
            tests[name] = GroupTest(sizes[name], trace_p[n], beyond_p[n], away_p[n])
    return CohortTrace(
        tests=tests,
        more_in_learning_p=more_p,
        with_trace=[name for name, numbers in usable.items() if numbers["claims"]["trace"]],
        sessions=list(usable),
        left_out=[name for name in sessions if name not in usable],
        groups=groups,
        towards=towards,
    )


def _read(stored: Numbers) -> Float64s:
    rows = [[stored[measure][task] for task in BySteps._fields] for measure in Towards._fields]
    return np.array(rows, float)


def _only(scores: Float64s, chosen: Bools) -> Float64s:
    kept = scores.copy()
    kept[~chosen] = np.nan
    return kept


def _above_margin_p(groups: list[Float64s], rng: np.random.Generator) -> list[float]:
    """Give each group's p, from its (session, ...) scores, with NaN for those that it lacks.

    Whole sessions change sign at random, and a group's best mean is set against the best of any.
    """
    excess = np.nan_to_num(np.reshape(groups, (len(groups), len(groups[0]), -1)) - MARGIN)
    scaled = excess / np.maximum(np.linalg.norm(excess, axis=1, keepdims=True), 1e-12)
    null = (rng.choice([-1.0, 1.0], (_DRAWS, scaled.shape[1])) @ scaled).max(axis=(0, 2))
    return [_two_sided_p(each.sum(axis=0).max(), null) for each in scaled]


def _difference_p(scores: Float64s, learning: Bools, rng: np.random.Generator) -> float:
    """Test whether any score is higher in learning sessions, by dealing the groups out anew."""
    scores = np.nan_to_num(scores).reshape(len(scores), -1)
    contrast = learning / learning.sum() - ~learning / (~learning).sum()
    null = rng.permuted(np.tile(contrast, (_DRAWS, 1)), axis=1) @ scores
    return _two_sided_p((contrast @ scores).max(), null.max(axis=1))


def _two_sided_p(value: float, null: Float64s) -> float:
    return min(2 * share_as_large(value - 1e-9, null), 1.0)  # the margin makes a rounded tie count
