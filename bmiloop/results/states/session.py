"""The states of one session: its parts, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from typing_extensions import override

from bmiloop.results.dataset import Dataset
from bmiloop.results.jobs import Progress, ignore_progress
from bmiloop.results.numbers import Claims, Results
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, try_part
from bmiloop.results.states.alignment import Alignment, align_blocks
from bmiloop.results.states.claims import MATCHED_TITLE, state_claims
from bmiloop.results.states.differences import (
    CorrelationDifferences,
    Differences,
    compare_block_correlations,
    compare_block_rates,
)
from bmiloop.results.states.matched import MatchedComparison, compare_at_matched_times
from bmiloop.results.states.similarity import SimilarityIndex, index_correlations, index_rates
from bmiloop.results.states.space import StateSpace, fit_state_space

T = TypeVar("T")


@dataclass(frozen=True)
class StatesResults(Results):
    """How the activity of every unit but the target differs between a session's blocks."""

    target: str | None
    n_units: int  # besides the target
    matched: Part[MatchedComparison]
    space: Part[StateSpace]
    rates: Part[Differences]
    correlations: Part[CorrelationDifferences]
    rate_similarity: Part[SimilarityIndex]
    correlation_similarity: Part[SimilarityIndex]
    alignment: Part[Alignment]

    @override
    def claims(self) -> Claims:
        return state_claims(found.tests if (found := self.matched.found) else None)

    @override
    def entries(self) -> dict[str, object]:
        differences = {"rate": self.rates.found, "correlation": self.correlations.found}
        return {
            "target": self.target,
            "n_units": self.n_units,
            "matched": self.matched,
            **{f"{what}_differences": each.rows() for what, each in differences.items() if each},
            "rate_similarity": self.rate_similarity,
            "correlation_similarity": self.correlation_similarity,
            "alignment": self.alignment,
        }


def analyze(
    data: Dataset, options: Options, on_progress: Progress = ignore_progress
) -> StatesResults:
    """Compare the activity of every unit but the target across the session's blocks."""
    rng = np.random.default_rng(options.seed)

    def part(
        title: str, compute: Callable[[Dataset, Options, np.random.Generator], T], done: float
    ) -> Part[T]:
        # A generator for each part, so that skipping one leaves the others' numbers as they were.
        found = try_part(title, compute, data, options, rng.spawn(1)[0])
        on_progress(done)
        return found

    return StatesResults(
        data.target,
        len(data.others),
        try_part(MATCHED_TITLE, compare_at_matched_times, data),
        part("State space", fit_state_space, 0.35),
        part("Rates in each block", compare_block_rates, 0.4),
        part("Correlations in each block", compare_block_correlations, 0.5),
        part("Which state are the BMI block's rates like?", index_rates, 0.55),
        part("Which state are the BMI block's correlations like?", index_correlations, 0.75),
        part("Subspace alignment", align_blocks, 1.0),
    )
