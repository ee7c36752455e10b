"""Many sessions together: the tests of Figure 2C, D and F."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.similarity import mean_share_p
from bmiloop.arrays import Float64s
from bmiloop.results.member import Member
from bmiloop.results.numbers import Detail, Results
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.parts import Part, try_part
from bmiloop.results.states.similarity import State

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

    @property
    def closer_to(self) -> State | None:
        """The state that the BMI block is significantly closer to, if either."""
        return _closer_to(self.p, self.mean - self.chance)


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

    @property
    def closer_to(self) -> State | None:
        """The state that the BMI block is significantly closer to, if either."""
        return _closer_to(self.p, self.median)


@dataclass(frozen=True)
class StatesCohort(Results):
    """Whether, over sessions, the BMI block is closer to observation or to movement."""

    rate_similarity: Part[SimilarityTest]
    correlation_similarity: Part[SimilarityTest]
    alignment: Part[AlignmentTest]
    sessions: list[str]
    indices: dict[str, Float64s]  # each index of each session, NaN where it has none

    @override
    def entries(self) -> dict[str, object]:
        return {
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
    return StatesCohort(rates, correlations, alignment, list(members), indices)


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


def _closer_to(p: float, effect: float) -> State | None:
    if p >= ALPHA:
        return None
    return "observation" if effect > 0 else "movement"


def _present(values: Float64s) -> Float64s:
    if np.isnan(values).all():
        raise NotEnoughData("no session supports it; their own reports say why.")
    return values[~np.isnan(values)]
