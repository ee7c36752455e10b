"""Figures 4 and 5, from the co-activation words of one session or of several, pooled."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis.dictionary.coding import CHANGE_EDGES
from bmiloop.arrays import Float64s
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, GREY, INK, ORANGE, RED, label_log_axis
from bmiloop.results.dictionary.coding import OutcomeCoding, PositionCoding
from bmiloop.results.dictionary.relations import OutcomeTrend, ZoneOverlap
from bmiloop.results.parts import Skipped

_CHANGE = "Change (share of the largest)"
_PREDICTION = "Prediction of outcome (ROC area)"
_LEAST_CHANGE = 0.001  # that is drawn on a log axis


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
    report.say(_describe_tests("predict the outcome", found.p, found.p_paper))
    figure = Figure((9, 6))
    (words, spread), (medians, sizes) = figure.subplots(2, 2)
    words.plot(prediction, change, ".", color=INK, markersize=3, alpha=0.5, rasterized=True)
    words.set(xlabel=_PREDICTION, ylabel=_CHANGE)
    _draw_spread(spread, found.change_by_bin)
    medians.plot(trend.prediction, trend.chance, color=BLUE, label="chance")
    medians.plot(trend.prediction, trend.change, "o", color=RED, markersize=4, label="data")
    medians.legend()
    medians.set(xlabel=_PREDICTION, ylabel="Median change (share of largest)")
    medians.set_title(f"r = {trend.r:.2f}, {format_p(trend.p)}")
    tests = found.by_words_per_bin
    sizes.plot(list(tests), [test.r for test in tests.values()], "o", color=RED)
    for size, test in tests.items():
        sizes.annotate(
            format_p(test.p), (size, test.r), (0, 6), textcoords="offset points", ha="center"
        )
    sizes.axhline(0, color=INK, linewidth=0.8)
    sizes.set(xlabel="Words in a bin", ylabel="Correlation (r)", xlim=(0, 120), ylim=(-1.05, 1.2))
    method = (
        f"A: {len(change):,} co-activation words of the trials. B: their changes in bins of about "
        f"{found.words_per_bin} words. C: each bin's median, tested by {found.n_permutations:,} "
        "permutations among equally common words. D: the same test with larger bins."
    )
    report.figure("outcome", figure, method)
    columns = {"words per bin": "Words in a bin", "r": "Correlation (r)"}
    columns |= {
        "p": "Among equally common words (p)",
        "p, the paper's test": "The paper's test (p)",
    }
    report.table("outcome", columns, ([size, t.r, t.p, t.p_paper] for size, t in tests.items()))
    if found.quartiles is not None:
        figure = Figure((4.5, 3.2))
        axes = figure.subplots()
        _draw_positions(axes, found.quartiles, prediction)
        axes.set(xlabel="Position (share of its range)", ylabel=_PREDICTION)
        method = "Each word's median and interquartile range of position, against its prediction."
        report.figure("outcome_by_position", figure, method)


def show_position(report: Report, found: ZoneOverlap) -> None:
    """Draw the words' change against where they occur."""
    quartiles, change = found.quartiles, found.change
    report.say(_describe_tests("occur in the zone", found.p, found.p_paper))
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    left.axvspan(*found.zone, color=ORANGE, alpha=0.2, linewidth=0)
    _draw_positions(left, quartiles, change)
    left.set(xlabel=f"{found.position} (share of its range)", ylabel=_CHANGE)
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
        f"A: the median and interquartile range of {len(change):,} co-activation words; the "
        f"zone is shaded. B: bars hold 95% of {found.n_permutations:,} permutations."
    )
    report.figure("position", figure, method)


def _draw_spread(axes: Axes, change_by_bin: list[Float64s]) -> None:
    """Draw the cumulative distribution of change in each bin of prediction, as a column."""
    levels = np.geomspace(_LEAST_CHANGE, 1, 61)
    shares = [100 * np.mean(each[:, None] <= levels[1:], axis=0) for each in change_by_bin]
    edges = np.arange(len(shares) + 1) + 0.5
    mesh = axes.pcolormesh(edges, levels, np.transpose(shares), vmin=0, vmax=100, rasterized=True)
    axes.set(xlabel="Bin, from the worst prediction to the best", ylabel=_CHANGE, yscale="log")
    axes.locator_params(axis="x", integer=True)
    label_log_axis(axes.yaxis)
    axes.figure.colorbar(mesh, label="Words, cumulative (%)")


def _draw_positions(axes: Axes, quartiles: Float64s, values: Float64s) -> None:
    axes.hlines(values, quartiles[:, 0], quartiles[:, 2], GREY, linewidth=0.5, rasterized=True)
    axes.plot(quartiles[:, 1], values, ".", color=INK, markersize=3, rasterized=True)
    axes.set_xlim(0, 1)


def _describe_tests(words_do: str, p: float, paper_p: float) -> str:
    return (
        f"Did words that {words_do} change more than equally common words? The test gives "
        f"{format_p(p)}. It takes words for independent and has no control for drift, so read it "
        f"as a hint and not a finding. By the paper's test {format_p(paper_p)}, but it compares "
        "common words with rare ones, which differ by sampling alone."
    )
