"""One session's similarity indices: the points of Figure 2C and D."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.block_difference import MIN_TRIALS
from bmiloop.analysis.similarity import Similarity, correlation_similarity, rate_similarity
from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report
from bmiloop.report.states.colours import block_colour
from bmiloop.report.states.conditions import Condition, choose_conditions
from bmiloop.report.states.segments import (
    Segment,
    before_reward,
    first_of,
    population,
    trials_by_block,
)
from bmiloop.report.style import INK
from bmiloop.report.tables import Block, Trial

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
_SEGMENT_NAMES = {
    "start": "from start",
    "hold": "from hold",
    "target": "from target",
    "onset": "at onset",
    "reward": "to reward",
}


def add_rate_similarity(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    conditions, rates_hz = _measure(data, report, _RATE_SEGMENTS, Segment.rates_hz)
    found = rate_similarity(*rates_hz, options.resamples, rng)
    how = "mean rates in 800 ms, each scaled by its best gain"
    _add(report, "rate_similarity", "Hz", how, conditions, found)


def add_correlation_similarity(
    data: Dataset, options: Options, report: Report, rng: np.random.Generator
) -> None:
    conditions, moments = _measure(data, report, _CORRELATION_SEGMENTS, Segment.moments)
    found = correlation_similarity(*moments, options.resamples, rng)
    _add(report, "correlation_similarity", "r", "correlations over 5 s", conditions, found)


def _measure(
    data: Dataset,
    report: Report,
    wanted: Mapping[str, Sequence[Segment]],
    measure: Callable[[Segment, Sequence[Int64s], Sequence[Trial]], _Measure],
) -> tuple[list[Condition], tuple[_Measure, list[list[_Measure]], list[list[_Measure]]]]:
    """The conditions, then the measures of the BMI block, of observation and of movement."""
    trains, (last,) = population(data), wanted["bmi"]
    trials = trials_by_block(data, last)
    if (bmi := first_of(list(trials), "bmi")) is None:
        raise NotEnoughData(f"there is no BMI block with {MIN_TRIALS} usable rewarded trials.")
    conditions, notes = choose_conditions(data, wanted)
    report.say(" ".join([f"The reference is {len(trials[bmi])} trials of {bmi.label}.", *notes]))
    observation, movement = (
        [
            [measure(segment, trains, condition.trials) for segment in condition.segments]
            for condition in conditions
            if condition.block.kind == kind
        ]
        for kind in ("observation", "movement")
    )
    return conditions, (measure(last, trains, trials[bmi]), observation, movement)


def _add(
    report: Report, name: str, unit: str, how: str, conditions: list[Condition], found: Similarity
) -> None:
    by_segment: dict[tuple[Block, str], list[Float64s]] = {}
    for condition, distances in zip(conditions, found.distances, strict=True):
        for segment, row in zip(condition.segments, distances, strict=True):
            by_segment.setdefault((condition.block, segment.event), []).append(row)
    nearest = {key: np.min(rows, axis=0) for key, rows in by_segment.items()}
    winners = np.argmin(list(nearest.values()), axis=0)
    shares = np.bincount(winners, minlength=len(nearest)) / len(winners)
    n_observation = sum(block.kind == "observation" for block, _ in nearest)
    report.say(
        f"The index is {found.share:.2f}: the share of resamples in which observation is nearest. "
        f"Chance is {found.chance:.2f}, as {n_observation} of the {len(nearest)} segments are of "
        "observation."
    )
    pooled = conditions[0].direction is None
    drawn = "each block" if pooled else "each block and direction, at the nearest direction"
    report.figure(
        name,
        _draw(nearest, unit),
        f"Root mean square distance from the BMI block of {how}: median and middle 95% of "
        f"{len(winners):,} draws of {found.n_trials} trials from {drawn}.",
    )
    report.table(
        name,
        ["block", "segment", f"median_distance_{unit.lower()}", "share_nearest"],
        (
            (block.label, event, np.median(row), share)
            for ((block, event), row), share in zip(nearest.items(), shares, strict=True)
        ),
        show=False,
    )
    report.results[name] = {
        "index": found.share,
        "chance": found.chance,
        "trials_drawn": found.n_trials,
        "directions": None if pooled else list(dict.fromkeys(c.direction for c in conditions)),
    }


def _draw(nearest: Mapping[tuple[Block, str], Float64s], unit: str) -> Figure:
    figure = Figure((9, 2.8))
    axes = figure.subplots()
    keys = sorted(nearest, key=lambda key: key[0].start_ns)
    blocks = list(dict.fromkeys(block for block, _ in keys))
    for block in blocks:
        places = [place for place, (own, _) in enumerate(keys) if own == block]
        rows = [nearest[keys[place]] for place in places]
        low, median, high = np.quantile(rows, [0.025, 0.5, 0.975], axis=1)
        colour, errors = block_colour(block, blocks), [median - low, high - median]
        axes.errorbar(places, median, errors, fmt="o", color=colour, label=block.label)
    least = min(float(np.median(row)) for row in nearest.values())
    axes.axhline(least, color=INK, linewidth=0.6, linestyle=":", label="nearest")
    axes.set_xticks(range(len(keys)), [_SEGMENT_NAMES[e].replace(" ", "\n") for _, e in keys])
    axes.set(xlabel="Segment of the trial", ylabel=f"Distance from BMI ({unit})")
    axes.set(xlim=(-0.5, len(keys) - 0.5), ylim=(0, 1.08 * axes.get_ylim()[1]))
    figure.legend(loc="outside right upper")
    return figure
