"""Figures 4 and 5, from the co-activation words of one session or of several, pooled."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.coding import (
    CHANGE_EDGES,
    FEWEST_BINS,
    change_with_position,
    change_with_prediction,
    like_counts,
)
from bmiloop.arrays import Float64s, Int64s
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, GREY, INK, ORANGE, RED

_WORDS_PER_BIN = 20, 50, 100  # the paper's range
_CHANGE = "Change (share of the largest)"


def draw_outcome(
    sessions: list[dict[str, Any]], options: Options, rng: np.random.Generator, report: Report
) -> None:
    prediction, change = _pool(sessions, "prediction"), _pool(sessions, "change")
    strata, n = _strata(sessions), 5 * options.resamples
    sizes = [size for size in _WORDS_PER_BIN if len(change) >= FEWEST_BINS * size]
    trends = {
        size: [
            change_with_prediction(prediction, change, size, s, n, rng)
            for s in (strata, 0 * strata)
        ]
        for size in sizes or _WORDS_PER_BIN[:1]
    }
    rows = {
        size: {"r": ours.r, "p": ours.p, "p_paper": paper.p}
        for size, (ours, paper) in trends.items()
    }
    size = _WORDS_PER_BIN[0]
    found, trend = rows[size], trends[size][0]
    report.results["outcome"] = found | {"by_words_per_bin": rows}
    claim = "Words that predict the outcome changed more"
    report.say(_verdict(claim, found["p"], found["p_paper"]))
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    left.plot(prediction, change, ".", color=INK, markersize=3, alpha=0.5, rasterized=True)
    left.set(xlabel="Prediction of outcome (ROC area)", ylabel=_CHANGE)
    right.plot(trend.prediction, trend.chance, color=BLUE, label="chance")
    right.plot(trend.prediction, trend.change, "o", color=RED, markersize=4, label="data")
    right.legend()
    right.set(xlabel="Prediction of outcome (ROC area)", ylabel="Median change (share of largest)")
    right.set_title(f"r = {trend.r:.2f}, {format_p(trend.p)}")
    method = (
        f"Left: {len(change):,} co-activation words of the trials. Right: in bins of about {size} "
        f"words, tested by {n:,} permutations among equally common words."
    )
    report.figure("outcome", figure, method)
    columns = ["words per bin", "r", "p", "p, the paper's test"]
    report.table("outcome", columns, ([size, *row.values()] for size, row in rows.items()))


def draw_position(
    sessions: list[dict[str, Any]], options: Options, rng: np.random.Generator, report: Report
) -> None:
    quartiles = _pool(sessions, "quartiles")
    known = np.isfinite(quartiles).all(axis=1)
    if known.sum() < _WORDS_PER_BIN[0]:
        raise NotEnoughData(f"only {known.sum()} co-activation words have a position.")
    quartiles, change = quartiles[known], _pool(sessions, "change")[known]
    strata, zone, n = _strata(sessions)[known], sessions[0]["zone"], 5 * options.resamples
    ours, paper = (
        change_with_position(quartiles, zone, change, s, n, rng) for s in (strata, 0 * strata)
    )
    report.results["position"] = ours._asdict() | {"p_paper": paper.p, "chance_paper": paper.chance}
    report.say(_verdict("Words that occur in the zone changed more", ours.p, paper.p))
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    left.axvspan(*zone, color=ORANGE, alpha=0.2, linewidth=0)
    left.hlines(change, quartiles[:, 0], quartiles[:, 2], GREY, linewidth=0.5, rasterized=True)
    left.plot(quartiles[:, 1], change, ".", color=INK, markersize=3, rasterized=True)
    left.set(xlabel=f"{sessions[0]['position']} (share of its range)", ylabel=_CHANGE, xlim=(0, 1))
    middles = (CHANGE_EDGES[1:] + CHANGE_EDGES[:-1]) / 2
    for overlap, shift, colour, name in (
        (ours, -0.02, BLUE, "chance"),
        (paper, 0.02, GREY, "the paper's chance"),
    ):
        low, _, high = 100 * overlap.chance
        right.plot(np.tile(middles + shift, 2), [*low, *high], "_", color=colour)
        right.vlines(middles + shift, low, high, colour, linewidth=2, label=name)
    right.plot(middles, 100 * ours.share, "o", color=RED, markersize=5, label="data")
    right.set(xlabel=_CHANGE, ylabel="Words that enter the zone (%)", xlim=(0, 1), ylim=(-4, 104))
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    method = (
        f"Left: the median and interquartile range of {len(change):,} co-activation words; the "
        f"zone is shaded. Right: bars hold 95% of {n:,} permutations."
    )
    report.figure("position", figure, method)


def _verdict(claim: str, p: float, paper_p: float) -> str:
    return (
        (claim if p < 0.05 else f"There is no clear sign that {claim.lower()}")
        + f" than equally common words ({format_p(p)}). By the paper's test {format_p(paper_p)}, "
        "but it compares common words with rare ones, which differ by sampling alone."
    )


def _pool(sessions: list[dict[str, Any]], key: str) -> Float64s:
    return np.concatenate([np.array(words[key], float) for words in sessions])


def _strata(sessions: list[dict[str, Any]]) -> Int64s:
    """Words of one session that are about equally common."""
    parts = [like_counts(np.array(words["count"])) for words in sessions]
    return np.concatenate([part * len(parts) + n for n, part in enumerate(parts)])
