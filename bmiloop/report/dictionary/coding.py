"""Figures 4 and 5, from the co-activation words of one session or of several, pooled."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis.dictionary.coding import CHANGE_EDGES
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, GREY, INK, ORANGE, RED
from bmiloop.results.dictionary.coding import OutcomeCoding, PositionCoding
from bmiloop.results.dictionary.relations import OutcomeTrend, ZoneOverlap
from bmiloop.results.options import ALPHA
from bmiloop.results.parts import Skipped

_CHANGE = "Change (share of the largest)"


def show_outcome_coding(report: Report, found: OutcomeCoding) -> None:
    """Show one session's test against outcome, and save its words as a table."""
    if found.is_by_speed:
        report.say("A BMI trial counts as correct if it is rewarded sooner than the median trial.")
    if isinstance(found.trend, Skipped):
        return
    show_outcome(report, found.trend)
    names = (" + ".join(units) for units in found.units)
    report.table(
        "coactivation_words",
        ["units", "count_in_trials", "change", "prediction"],
        zip(names, found.words.count, found.trend.change, found.trend.prediction, strict=True),
        show=False,
    )


def show_position_coding(report: Report, found: PositionCoding) -> None:
    """Show one session's test against position."""
    if found.is_cursor:
        report.say(
            "The cursor shows the target's rate, so words with the target in them come when it is "
            "high, with or without learning. The zone is the last fifth of the way to reward."
        )
    if not isinstance(found.overlap, Skipped):
        show_position(report, found.overlap)


def show_outcome(report: Report, found: OutcomeTrend) -> None:
    """Draw the words' change against how well they predict the outcome."""
    prediction, change, trend = found.prediction, found.change, found.trend
    report.say(_verdict("Words that predict the outcome changed more", found.p, found.p_paper))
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
        f"Left: {len(change):,} co-activation words of the trials. Right: in bins of about "
        f"{found.words_per_bin} words, tested by {found.n_permutations:,} permutations among "
        "equally common words."
    )
    report.figure("outcome", figure, method)
    columns = ["words per bin", "r", "p", "p, the paper's test"]
    rows = ([size, t.r, t.p, t.p_paper] for size, t in found.by_words_per_bin.items())
    report.table("outcome", columns, rows)


def show_position(report: Report, found: ZoneOverlap) -> None:
    """Draw the words' change against where they occur."""
    quartiles, change = found.quartiles, found.change
    report.say(_verdict("Words that occur in the zone changed more", found.p, found.p_paper))
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    left.axvspan(*found.zone, color=ORANGE, alpha=0.2, linewidth=0)
    left.hlines(change, quartiles[:, 0], quartiles[:, 2], GREY, linewidth=0.5, rasterized=True)
    left.plot(quartiles[:, 1], change, ".", color=INK, markersize=3, rasterized=True)
    left.set(xlabel=f"{found.position} (share of its range)", ylabel=_CHANGE, xlim=(0, 1))
    middles = (CHANGE_EDGES[1:] + CHANGE_EDGES[:-1]) / 2
    for chance, shift, colour, name in (
        (found.chance, -0.02, BLUE, "chance"),
        (found.chance_paper, 0.02, GREY, "the paper's chance"),
    ):
        low, _, high = 100 * chance
        right.plot(np.tile(middles + shift, 2), [*low, *high], "_", color=colour)
        right.vlines(middles + shift, low, high, colour, linewidth=2, label=name)
    right.plot(middles, 100 * found.share, "o", color=RED, markersize=5, label="data")
    right.set(xlabel=_CHANGE, ylabel="Words that enter the zone (%)", xlim=(0, 1), ylim=(-4, 104))
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    method = (
        f"Left: the median and interquartile range of {len(change):,} co-activation words; the "
        f"zone is shaded. Right: bars hold 95% of {found.n_permutations:,} permutations."
    )
    report.figure("position", figure, method)


def _verdict(claim: str, p: float, paper_p: float) -> str:
    return (
        (claim if p < ALPHA else f"There is no clear sign that {claim.lower()}")
        + f" than equally common words ({format_p(p)}). By the paper's test {format_p(paper_p)}, "
        "but it compares common words with rare ones, which differ by sampling alone."
    )
