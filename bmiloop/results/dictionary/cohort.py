"""Dictionaries across a cohort: the verdict on a trace, and the paper's figures over sessions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, get_args

import numpy as np
from scipy import stats
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.results.dictionary.behaviour import Group
from bmiloop.results.dictionary.cohort_trace import COHORT_CLAIMS, CohortTrace, judge_sessions
from bmiloop.results.dictionary.overview import (
    NO_SESSION,
    ByGroup,
    Distances,
    Overview,
    Rates,
    RestChange,
    Words,
)
from bmiloop.results.dictionary.relations import (
    CoactivationWords,
    OutcomeTrend,
    ZoneOverlap,
    relate_to_outcome,
    relate_to_position,
)
from bmiloop.results.dictionary.session import DRIFT_TITLE, OUTCOME_TITLE, POSITION_TITLE
from bmiloop.results.member import Member
from bmiloop.results.numbers import Claims, Numbers, Results
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, Skipped, attempt, try_part
from bmiloop.results.significance import rank_sum_p, sign_p

T = TypeVar("T")

_TESTED_SCORES = "above_chance", "hellinger", "kl"


class MeanTest(NamedTuple):
    """The mean of some sessions' convergence in percent, and its tests against 0."""

    sessions: int
    mean: float
    low: float  # the 95% t-interval
    high: float
    sign_p: float
    signed_rank_p: float


@dataclass(frozen=True)
class CohortConvergence:
    """Every session's convergence, and the paper's tests of it in each group. Drift passes them."""

    sessions: list[str]
    groups: list[Group]  # of each session
    scores: dict[str, Float64s]  # of each session: hellinger, chance, kl and above_chance
    tests: dict[Group, dict[str, MeanTest]]  # by group, and then by score
    learning_against_others_p: float | None  # rank-sum; None unless there are sessions of both


@dataclass(frozen=True)
class Pooled(Generic[T]):
    """A test of the co-activation words of several sessions together."""

    n_sessions: int
    only_learning: bool  # if there are learning sessions, the others are left out
    test: T | Skipped


@dataclass(frozen=True)
class DictionaryCohort(Results):
    """Whether, over sessions, the task left a trace, and in which words."""

    beyond_drift: Part[CohortTrace]
    words: Part[ByGroup[Words]]
    changes: Part[ByGroup[RestChange]]
    convergence: Part[CohortConvergence]
    distances: Part[ByGroup[Distances]]
    rates: Part[ByGroup[Rates]]
    outcome: Part[Pooled[OutcomeTrend]]
    position: Part[Pooled[ZoneOverlap]]

    @override
    def claims(self) -> Claims:
        found = self.beyond_drift.found
        return found.claims() if found else dict.fromkeys(COHORT_CLAIMS)

    @override
    def entries(self) -> dict[str, object]:
        entries: dict[str, object] = {"beyond_drift": self.beyond_drift}
        if convergence := self.convergence.found:
            entries["convergence"] = convergence.tests
            if convergence.learning_against_others_p is not None:
                entries["learning_against_others_p"] = convergence.learning_against_others_p
        if outcome := self.outcome.found:
            entries["outcome"] = outcome.test
        if position := self.position.found:
            entries["position"] = position.test
        return entries


def summarize(members: Mapping[str, Member], options: Options) -> DictionaryCohort:
    """Judge the trace, gather the paper's measures by group, and pool the co-activation words."""
    sessions = {name: member.numbers for name, member in members.items()}
    learning = [s for s in sessions.values() if s.get("behaviour", {}).get("group") == "learning"]
    stored = [s.get("coactivation_words", {}) for s in learning or sessions.values()]
    rng = np.random.default_rng(options.seed)

    def pool(
        key: str, relate: Callable[[Sequence[CoactivationWords], Options, np.random.Generator], T]
    ) -> Pooled[T]:
        if not (found := [CoactivationWords.from_numbers(each) for each in stored if key in each]):
            raise NotEnoughData(NO_SESSION)
        return Pooled(len(found), bool(learning), attempt(relate, found, options, rng))

    overview = Overview(sessions)
    return DictionaryCohort(
        try_part(DRIFT_TITLE, judge_sessions, sessions, np.random.default_rng(options.seed)),
        try_part("The words", overview.words),
        try_part("Change from rest to rest", overview.changes),
        try_part("Convergence", _test_convergence, sessions),
        try_part("Distances to the task", overview.distances),
        try_part("Rates and raster models", overview.rates),
        try_part(OUTCOME_TITLE, lambda: pool("prediction", relate_to_outcome)),
        try_part(POSITION_TITLE, lambda: pool("quartiles", relate_to_position)),
    )


def _test_convergence(sessions: Mapping[str, Numbers]) -> CohortConvergence:
    if not (usable := {name: each for name, each in sessions.items() if "convergence" in each}):
        raise NotEnoughData("no session has epochs before and after its task.")
    groups = np.array([numbers["behaviour"]["group"] for numbers in usable.values()])
    scores = {
        key: np.array([numbers["convergence"][key] for numbers in usable.values()], float)
        for key in ("hellinger", "chance", "kl")
    }
    scores["above_chance"] = above = scores["hellinger"] - scores["chance"]
    tests = {
        group: {key: _test_mean(scores[key][groups == group]) for key in _TESTED_SCORES}
        for group in get_args(Group)
        if group in groups
    }
    learned = above[np.isfinite(above) & (groups == "learning")]
    others = above[np.isfinite(above) & (groups != "learning")]
    p = rank_sum_p(learned, others) if len(learned) and len(others) else None
    return CohortConvergence(list(usable), groups.tolist(), scores, tests, p)


def mean_and_margin(scores: Float64s) -> tuple[float, float]:
    """Give the mean of the finite scores, and the half-width of its 95% t-interval, or NaN."""
    values = scores[np.isfinite(scores)]
    n = len(values)
    margin = stats.t.ppf(0.975, n - 1) * values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return values.mean() if n else np.nan, margin


def _test_mean(scores: Float64s) -> MeanTest:
    mean, margin = mean_and_margin(scores)
    n = int(np.isfinite(scores).sum())
    return MeanTest(n, mean, mean - margin, mean + margin, sign_p(scores), signed_rank_p(scores))
