"""One session's similarity indices: the points of Figure 2C and D."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.analysis.similarity import Similarity, correlation_similarity, rate_similarity
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.options import Options
from bmiloop.results.states.conditions import Conditions, choose_conditions
from bmiloop.results.states.segments import (
    Segment,
    before_reward,
    first_of,
    population,
    trials_by_block,
)
from bmiloop.results.tables import Block, Trial

_Measure = TypeVar("_Measure")

_RATE_SEGMENTS = {
    "bmi": [before_reward(800)],
    "observation": [Segment("start", 0, 800), before_reward(800)],
    "movement": [
        Segment("hold", 0, 800),
        Segment("target", 0, 800),
        Segment("onset", -200, 600),
        before_reward(800),
    ],
}
_CORRELATION_SEGMENTS = {
    "bmi": [before_reward(5000)],
    "observation": [Segment("start", 0, 5000), before_reward(5000)],
    "movement": [Segment("start", 0, 5000), before_reward(5000)],
}


class Distance(NamedTuple):
    """How far one segment of one block is from the BMI block, in Hz or in r, over the resamples."""

    block: Block
    event: str  # that the segment is counted from
    median: float
    low: float  # the 2.5th percentile
    high: float  # the 97.5th
    share_nearest: float  # of the resamples, in which no other segment is nearer


@dataclass(frozen=True)
class SimilarityIndex:
    """Whether the BMI block's rates, or correlations, are like observation or like movement."""

    index: float  # 1 if observation is always nearest, and 0 if movement is
    chance: float  # the share of the segments that are of observation
    trials_drawn: int  # from each condition, in each resample
    directions: list[str | None] | None  # None if they were pooled
    bmi: Detail[Block]
    n_bmi_trials: Detail[int]
    conditions: Detail[Conditions]
    distances: Detail[list[Distance]]
    resamples: Detail[int]


def index_rates(data: Dataset, options: Options, rng: np.random.Generator) -> SimilarityIndex:
    """Find the similarity index of mean rates in 800 ms."""
    return _index(data, _RATE_SEGMENTS, Segment.rates_hz, rate_similarity, options.resamples, rng)


def index_correlations(
    data: Dataset, options: Options, rng: np.random.Generator
) -> SimilarityIndex:
    """Find the similarity index of correlations over 5 s."""
    return _index(
        data, _CORRELATION_SEGMENTS, Segment.moments, correlation_similarity, options.resamples, rng
    )


def _index(
    data: Dataset,
    wanted: Mapping[str, Sequence[Segment]],
    measure: Callable[[Segment, Sequence[Int64s], Sequence[Trial]], _Measure],
    compare: Callable[
        [_Measure, list[list[_Measure]], list[list[_Measure]], int, np.random.Generator], Similarity
    ],
    resamples: int,
    rng: np.random.Generator,
) -> SimilarityIndex:
    trains = population(data)
    (bmi_segment,) = wanted["bmi"]
    trials = trials_by_block(data, bmi_segment)
    if (bmi := first_of(list(trials), "bmi")) is None:
        raise NotEnoughData(f"there is no BMI block with {MIN_TRIALS} usable rewarded trials.")
    conditions = choose_conditions(data, wanted)
    observation, movement = (
        [
            [measure(segment, trains, condition.trials) for segment in condition.segments]
            for condition in conditions.chosen
            if condition.block.kind == kind
        ]
        for kind in ("observation", "movement")
    )
    reference = measure(bmi_segment, trains, trials[bmi])
    found = compare(reference, observation, movement, resamples, rng)
    directions = list(dict.fromkeys(condition.direction for condition in conditions.chosen))
    return SimilarityIndex(
        index=found.share,
        chance=found.chance,
        trials_drawn=found.n_trials,
        directions=None if conditions.are_pooled else directions,
        bmi=bmi,
        n_bmi_trials=len(trials[bmi]),
        conditions=conditions,
        distances=_by_segment(conditions, found),
        resamples=resamples,
    )


def _by_segment(conditions: Conditions, found: Similarity) -> list[Distance]:
    """Summarise each segment of each block, taking its nearest direction in every resample."""
    by_direction: dict[tuple[Block, str], list[Float64s]] = {}
    for condition, distances in zip(conditions.chosen, found.distances, strict=True):
        for segment, row in zip(condition.segments, distances, strict=True):
            by_direction.setdefault((condition.block, segment.event), []).append(row)
    nearest = [np.min(rows, axis=0) for rows in by_direction.values()]
    winners = np.argmin(nearest, axis=0)
    shares = np.bincount(winners, minlength=len(nearest)) / len(winners)
    summaries = []
    for (block, event), row, share in zip(by_direction, nearest, shares, strict=True):
        low, high = np.quantile(row, [0.025, 0.975])
        summaries.append(Distance(block, event, float(np.median(row)), low, high, share))
    return summaries
