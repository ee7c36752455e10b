"""Dictionaries across a cohort: Figure 6, and Figures 4 and 5 pooled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, get_args

import numpy as np
from scipy import stats
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.arrays import Float64s
from bmiloop.results.dictionary.conduct import Group
from bmiloop.results.dictionary.relations import (
    CoactivationWords,
    OutcomeTrend,
    ZoneOverlap,
    relate_to_outcome,
    relate_to_position,
)
from bmiloop.results.dictionary.session import OUTCOME_TITLE, POSITION_TITLE
from bmiloop.results.member import Member
from bmiloop.results.numbers import Numbers, Results
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, Skipped, attempt, try_part

T = TypeVar("T")

FEWEST_SESSIONS = 6  # with fewer, a signed-rank test cannot reach 0.05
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
    """Every session's convergence, and its tests in each group of sessions."""

    sessions: list[str]
    groups: list[Group]  # of each session
    scores: dict[str, Float64s]  # of each session: hellinger, chance, kl and above_chance
    tests: dict[Group, dict[str, MeanTest]]  # by group, and then by score
    learning_against_others_p: float | None  # rank-sum; None unless there are sessions of both

    @property
    def leading_group(self) -> Group:
        """The group that the verdict is about: the first with enough sessions, or the first."""
        sizes = {group: tests["above_chance"].sessions for group, tests in self.tests.items()}
        return max(sizes, key=lambda group: sizes[group] >= FEWEST_SESSIONS)


@dataclass(frozen=True)
class Pooled(Generic[T]):
    """A test of the co-activation words of several sessions together."""

    n_sessions: int
    only_learning: bool  # if there are learning sessions, the others are left out
    test: T | Skipped


@dataclass(frozen=True)
class DictionaryCohort(Results):
    """Whether, over sessions, the task left a trace, and in which words."""

    convergence: Part[CohortConvergence]
    outcome: Part[Pooled[OutcomeTrend]]
    position: Part[Pooled[ZoneOverlap]]

    @override
    def entries(self) -> dict[str, object]:
        entries: dict[str, object] = {}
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
    """Test convergence by group, and pool the co-activation words."""
    sessions = {name: member.numbers for name, member in members.items()}
    learning = [s for s in sessions.values() if s.get("behaviour", {}).get("group") == "learning"]
    stored = [s.get("coactivation_words", {}) for s in learning or sessions.values()]
    rng = np.random.default_rng(options.seed)

    def pool(
        key: str, relate: Callable[[Sequence[CoactivationWords], Options, np.random.Generator], T]
    ) -> Pooled[T]:
        if not (found := [CoactivationWords.from_numbers(each) for each in stored if key in each]):
            raise NotEnoughData("no session could support this; each one's report says why.")
        return Pooled(len(found), bool(learning), attempt(relate, found, options, rng))

    return DictionaryCohort(
        try_part("Convergence", _test_convergence, sessions),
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
    p = stats.mannwhitneyu(learned, others).pvalue if len(learned) and len(others) else None
    return CohortConvergence(list(usable), groups.tolist(), scores, tests, p)


def _test_mean(scores: Float64s) -> MeanTest:
    values = scores[np.isfinite(scores)]
    n = len(values)
    mean = values.mean() if n else np.nan
    margin = stats.t.ppf(0.975, n - 1) * values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    n_signed = int(np.count_nonzero(values))
    sign_p = stats.binomtest(int((values > 0).sum()), n_signed).pvalue if n_signed else 1.0
    return MeanTest(n, mean, mean - margin, mean + margin, sign_p, signed_rank_p(values))
