"""Many sessions together: our test, and those of Figure 2C, D and F."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.similarity import mean_share_p
from bmiloop.arrays import Float64s
from bmiloop.results.member import Member
from bmiloop.results.numbers import Claims, Detail, Results
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, try_part
from bmiloop.results.states.claims import (
    MATCHED_TITLE,
    MEASURES,
    Closeness,
    corrected_p,
    state_claims,
)

# Drift that turns back leaves a slight bias in z, of about 0.1 in real neurons. Enough sessions
# would make that significant, so their mean has to pass this margin and not just 0.
Z_MARGIN = 0.25
_MIN_SESSIONS = 3

# Where each session's results.json has each index.
_COLUMNS = {
    "rate_index": ("rate_similarity", "index"),
    "rate_chance": ("rate_similarity", "chance"),
    "correlation_index": ("correlation_similarity", "index"),
    "correlation_chance": ("correlation_similarity", "chance"),
    "alignment_matched": ("alignment", "difference"),
    "alignment_paper": ("alignment", "paper_difference"),
}


@dataclass(frozen=True)
class MatchedTest:
    """The sessions' comparisons at matched distances in time, by a t-test of each measure's z."""

    n: int  # sessions that have one
    tests: dict[str, Closeness]  # by measure
    scores: Detail[dict[str, Float64s]]  # each of those sessions' z, by measure


@dataclass(frozen=True)
class SimilarityTest:
    """The sessions' similarity indices, each against its own chance."""

    n: int  # sessions that have an index
    mean: float
    median: float
    chance: float  # the mean of the sessions'
    p: float  # Hoeffding's bound for the mean
    paper_p: float  # signed-rank
    indices: Detail[Float64s]
    chances: Detail[Float64s]


@dataclass(frozen=True)
class AlignmentTest:
    """The sessions' alignment with observation less that with movement, by signed-rank tests."""

    n: int  # sessions that have it
    median: float  # from equally many trials of the two blocks
    p: float
    paper_median: float  # from all trials
    paper_p: float
    matched: Detail[Float64s]  # each session's, from equally many trials
    paper: Detail[Float64s]


@dataclass(frozen=True)
class StatesCohort(Results):
    """Whether, over sessions, the BMI block is closer to observation or to movement."""

    matched: Part[MatchedTest]
    rate_similarity: Part[SimilarityTest]
    correlation_similarity: Part[SimilarityTest]
    alignment: Part[AlignmentTest]
    sessions: list[str]
    indices: dict[str, Float64s]  # each index of each session, NaN where it has none

    @override
    def claims(self) -> Claims:
        return state_claims(found.tests if (found := self.matched.found) else None)

    @override
    def entries(self) -> dict[str, object]:
        return {
            "matched": self.matched,
            "rate_similarity": self.rate_similarity,
            "correlation_similarity": self.correlation_similarity,
            "alignment": self.alignment,
        }


def summarize(members: Mapping[str, Member], options: Options) -> StatesCohort:
    """Test each index over the sessions that have it."""
    indices = {
        column: np.array([m.numbers.get(part, {}).get(key) for m in members.values()], float)
        for column, (part, key) in _COLUMNS.items()
    }
    tested = [m.numbers.get("matched", {}).get("tests", {}) for m in members.values()]
    scores = {
        measure: np.array([tests.get(measure, {}).get("z") for tests in tested], float)
        for measure in MEASURES
    }
    indices |= {f"{measure}_z": z for measure, z in scores.items()}
    matched = try_part(MATCHED_TITLE, _test_matched, scores)
    rates, correlations = (
        try_part(
            f"Which state are the BMI block's {what}s like?",
            _test_similarity,
            indices[f"{what}_index"],
            indices[f"{what}_chance"],
        )
        for what in ("rate", "correlation")
    )
    alignment = try_part(
        "Subspace alignment",
        _test_alignment,
        indices["alignment_matched"],
        indices["alignment_paper"],
    )
    return StatesCohort(matched, rates, correlations, alignment, list(members), indices)


def _test_matched(scores: Mapping[str, Float64s]) -> MatchedTest:
    scores = {measure: z[~np.isnan(z)] for measure, z in scores.items()}
    if (n := len(scores["rates"])) < _MIN_SESSIONS:
        raise NotEnoughData(
            f"it takes {_MIN_SESSIONS} sessions that can be compared at matched distances in time, "
            f"not {n}. Each needs movement, observation, BMI and movement again, in that order."
        )
    tests = {}
    for measure, z in scores.items():
        # Copies of one session have no spread, and are no evidence across sessions.
        t = (abs(z.mean()) - Z_MARGIN) / stats.sem(z) if np.ptp(z) else 0
        tests[measure] = Closeness(float(z.mean()), corrected_p(stats.t.sf(t, n - 1)))
    return MatchedTest(n, tests, scores)


def _test_similarity(indices: Float64s, chances: Float64s) -> SimilarityTest:
    indices, chances = _present(indices), _present(chances)
    return SimilarityTest(
        n=len(indices),
        mean=float(indices.mean()),
        median=float(np.median(indices)),
        chance=float(chances.mean()),
        p=mean_share_p(indices, chances),
        paper_p=signed_rank_p(indices - chances),
        indices=indices,
        chances=chances,
    )


def _test_alignment(matched: Float64s, paper: Float64s) -> AlignmentTest:
    matched, paper = _present(matched), _present(paper)
    return AlignmentTest(
        n=len(matched),
        median=float(np.median(matched)),
        p=signed_rank_p(matched),
        paper_median=float(np.median(paper)),
        paper_p=signed_rank_p(paper),
        matched=matched,
        paper=paper,
    )


def _present(values: Float64s) -> Float64s:
    if np.isnan(values).all():
        raise NotEnoughData("no session supports it; their own reports say why.")
    return values[~np.isnan(values)]
