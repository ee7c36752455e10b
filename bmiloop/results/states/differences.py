"""Rates and correlations in each block (Figure 2B), and the tests between every pair of blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import (
    MIN_TRIALS,
    Difference,
    correlation_difference,
    rate_difference,
)
from bmiloop.analysis.smoothed import correlations
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options
from bmiloop.results.states import segments
from bmiloop.results.states.segments import Segment
from bmiloop.results.tables import Block, Trial

_Measure = TypeVar("_Measure")

_RATES = segments.before_reward(1500)
_CORRELATIONS = segments.before_reward(5000)


@dataclass(frozen=True)
class Differences:
    """Rates or correlations in each block, and whether they differ between blocks."""

    units: list[str]
    segment: Segment  # the part of each trial that was measured
    n_trials: dict[Block, int]
    left_out: list[Block]  # for having too few usable trials
    means: dict[Block, Float64s]  # each unit's rate in Hz, or each pair's r
    tests: dict[tuple[Block, Block], Difference]
    size_key: str  # what results.json calls a test's size, with its unit

    def rows(self) -> list[dict[str, object]]:
        """Give the tests as results.json and the table list them."""
        columns = ["first", "second", self.size_key, *Difference._fields[1:]]
        return [
            dict(zip(columns, (first.label, second.label, *test), strict=True))
            for (first, second), test in self.tests.items()
        ]


@dataclass(frozen=True)
class CorrelationDifferences(Differences):
    """The same for correlations, with an order of the units for drawing the matrices."""

    clustered: Int64s  # puts units side by side that are correlated in the first block


def compare_block_rates(data: Dataset, options: Options, rng: np.random.Generator) -> Differences:
    """Compare the rates in the 1.5 s before rewards between every pair of blocks."""
    trains = segments.population(data)
    trials = _choose_trials(data, _RATES)
    rates_hz = {block: _RATES.rates_hz(trains, own) for block, own in trials.items()}
    return Differences(
        units=data.others,
        segment=_RATES,
        n_trials={block: len(own) for block, own in trials.items()},
        left_out=[block for block in segments.task_blocks(data) if block not in trials],
        means={block: rates.mean(axis=0) for block, rates in rates_hz.items()},
        tests=_test_pairs(rate_difference, rates_hz, _RATES, trials, options.resamples, rng),
        size_key="difference_hz",
    )


def compare_block_correlations(
    data: Dataset, options: Options, rng: np.random.Generator
) -> CorrelationDifferences:
    """Compare the correlations in the 5 s before rewards between every pair of blocks."""
    trains = segments.population(data)
    trials = _choose_trials(data, _CORRELATIONS)
    moments = {block: _CORRELATIONS.moments(trains, own) for block, own in trials.items()}
    r = {block: correlations(own)[0] for block, own in moments.items()}
    distances = np.maximum(1 - next(iter(r.values())), 0)
    return CorrelationDifferences(
        units=data.others,
        segment=_CORRELATIONS,
        n_trials={block: len(own) for block, own in trials.items()},
        left_out=[block for block in segments.task_blocks(data) if block not in trials],
        means=r,
        tests=_test_pairs(
            correlation_difference, moments, _CORRELATIONS, trials, options.resamples, rng
        ),
        size_key="difference_r",
        clustered=leaves_list(linkage(distances, "average")),
    )


def requirement(segment: Segment) -> str:
    """Say what a block must have to be compared, for the sentences that explain an omission."""
    return f"{MIN_TRIALS} rewards with the {-segment.from_ms / 1000:g} s before them in the block"


def _choose_trials(data: Dataset, segment: Segment) -> dict[Block, list[Trial]]:
    trials = segments.trials_by_block(data, segment)
    if len(trials) < 2:
        raise NotEnoughData(f"it takes two blocks that each have {requirement(segment)}.")
    return trials


def _test_pairs(
    test: Callable[
        [tuple[_Measure, _Measure], tuple[Int64s, Int64s], int, np.random.Generator], Difference
    ],
    measures: Mapping[Block, _Measure],
    segment: Segment,
    trials: Mapping[Block, list[Trial]],
    resamples: int,
    rng: np.random.Generator,
) -> dict[tuple[Block, Block], Difference]:
    spans_ns = {block: segment.spans_ns(own) for block, own in trials.items()}
    return {
        (a, b): test((measures[a], measures[b]), (spans_ns[a], spans_ns[b]), resamples, rng)
        for a, b in combinations(trials, 2)
    }
