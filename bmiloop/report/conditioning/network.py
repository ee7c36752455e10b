"""What the other units did: Figure 3A-D, and our tests beside it."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_counts, draw_indices, draw_means_by_sign, mark_target
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLOCK_COLOURS
from bmiloop.results.conditioning.cohort_network import CohortCorrelations
from bmiloop.results.conditioning.correlations import CorrelationTests, OverallChange
from bmiloop.results.conditioning.followers import FEWEST_PLACEBOS
from bmiloop.results.conditioning.network import Network, RateChanges
from bmiloop.results.numbers import Claims
from bmiloop.results.options import ALPHA

RATE_TITLES = {
    "delta_fr": "800 ms segments, as in the paper",
    "delta_fr_whole_block": "Whole blocks",
}
PAIR_TITLES = {"with_target": "Pairs with the target", "others": "Other pairs"}
_MEASURES = {"mean": "Mean correlation (r)", "strength": "Strength of correlation (r²)"}
_OVERALL = {
    "mean_with_target": "The mean correlation with the target",
    "mean_others": "The mean correlation among the other units",
    "strength_with_target": "The strength (r²) of the correlations with the target",
    "strength_others": "The strength (r²) of the correlations among the other units",
}
_FOLLOWED = "correlated with the target moved further the rewarded way than anticorrelated ones"


def show_network(report: Report, found: Network) -> None:
    """Draw the changes of rate and of correlation, and save every unit's and pair's as tables."""
    _show_paper_panels(report, found)
    report.say(_describe_rates(found))
    if followers := found.followers:
        report.say(
            f"Correlated against anticorrelated units in D, in the rewarded direction: rank-sum z "
            f"= {followers.z:z.2f}, which is above {followers.share_of_placebos_below:.0%} of "
            f"{followers.placebos} placebo targets ({format_p(followers.p)})."
        )
    _show_correlations(report, found)
    changes = found.delta_cc
    report.say(
        f"The share of pairs with p < 0.05 for a change is {changes.share_changed_fisher:.0%} by "
        "the paper's Fisher z-test, which takes overlapping bins for independent, "
        f"{changes.share_changed_batch:.0%} by a test over batches, and "
        f"{changes.share_changed_beyond_drift:.0%} with our control for drift. Chance gives up "
        f"to 5%. For any pair at all, corrected for their number, "
        f"{format_p(found.correlations.pairs_p)}."
    )
    kind, units, pairs = found.before.kind, found.units, found.pairs
    unit_rows = zip(found.names, *units, strict=True)
    report.table(f"units_{kind}", ["unit", *units._fields], unit_rows, show=False)
    pair_rows = (
        (*names, *values)
        for names, *values in zip(combinations(found.names, 2), *pairs, strict=True)
    )
    report.table(f"pairs_{kind}", ["unit", "other", *pairs._fields], pair_rows, show=False)


def describe_network(claims: Claims, found: Network | None) -> list[str]:
    """Word the claims on the network. If it was not analysed, its section says why."""
    if found is None:
        return []
    tests = found.correlations
    correlations = describe_overall(claims, tests, found.before.label)
    if claims["pairs_changed"]:
        p = format_p(tests.pairs_p)
        correlations += f" The correlation of at least one pair changed beyond drift ({p})."

    if claims["correlated_units_followed"] is None or found.followers is None:
        followers = (
            "We cannot tell whether correlated units followed the target. That takes a rewarded "
            f"rise or fall, and {FEWEST_PLACEBOS} or more other units, some correlated with the "
            "target and some anticorrelated."
        )
    else:
        followers = describe_followers(claims, found.followers.p)
    return [correlations, followers]


def describe_followers(claims: Claims, p: float) -> str:
    """Word `correlated_units_followed` where it was tested, for a session or a cohort."""
    if claims["correlated_units_followed"]:
        return f"Units {_FOLLOWED}, more so than around placebo targets ({format_p(p)})."
    return f"It is not shown that units {_FOLLOWED} ({format_p(p)})."


def describe_overall(
    claims: Claims, tests: CorrelationTests | CohortCorrelations, before: str
) -> str:
    """Word `correlations_changed`, for a session or a cohort."""
    p = format_p(tests.overall_p)
    if claims["correlations_changed"] is None:
        return (
            f"We cannot tell whether correlations changed: they differ between {before} and BMI, "
            f"but no more than drift could explain ({p}). A longer block before BMI could show "
            "whether the trend was already there."
        )
    if not claims["correlations_changed"]:
        return f"Correlations show no overall rise or fall from {before} to BMI ({p})."
    difference = tests.overall[tests.clearest].difference
    return (
        f"{_OVERALL[tests.clearest]} {'rose' if difference > 0 else 'fell'} by "
        f"{abs(difference):.2g} from {before} to BMI, which drift does not explain ({p})."
    )


def _describe_rates(found: Network) -> str:
    is_other = np.array(found.names) != found.target
    n_changed = np.sum(found.units.whole_block_p_ignoring_drift[is_other] < ALPHA)
    p = found.delta_fr_whole_block.p
    opening = f"Of {format_count(len(p), 'other unit')}, {n_changed} changed in rate (p < 0.05)"
    if np.isnan(p).any():
        return f"{opening}. With so few units, that cannot be told from drift."
    return (
        f"{opening}, and {np.sum(p < ALPHA)} by more than the rest drifted. Chance gives up to 5%."
    )


def _show_paper_panels(report: Report, found: Network) -> None:
    figure = Figure((9, 8))
    grid = figure.subplots(3, 2)
    for column, (key, title) in enumerate(RATE_TITLES.items()):
        changes: RateChanges = getattr(found, key)
        draw_indices(grid[0, column], changes.others, changes.p < ALPHA, "rate", "Units")
        mark_target(grid[0, column], changes.target)
        draw_means_by_sign(grid[1, column], changes.by_group)
        for axes in grid[:2, column]:
            axes.set_title(title)
    for axes, (pairs, title) in zip(grid[2], PAIR_TITLES.items(), strict=True):
        draw_counts(axes, found.delta_cc_paper.histograms[pairs], "correlation", "Pairs")
        axes.set_title(f"{title}, as in the paper")
    report.figure(
        f"network_{found.before.kind}",
        figure,
        f"Block {found.before.label} against BMI. A, B: the other units' change in rate, by the "
        "paper's rank-sum test and by ours, which allows for drift. C, D: its mean by the sign of "
        "each unit's correlation with the target; in brackets, the numbers of units. E, F: the "
        "paper's change in correlation and its Fisher z-test. A correlation is the peak within "
        "250 ms, in bins of 100 ms taken every 50 ms. Noise makes that larger in the shorter "
        "block, which shifts E and F.",
    )


def _show_correlations(report: Report, found: Network) -> None:
    overall = found.correlations.overall
    titles = {pairs: title for pairs, title in PAIR_TITLES.items() if f"mean_{pairs}" in overall}
    figure = Figure((9, 7))
    grid = figure.subplots(3, len(titles), squeeze=False)
    for (above, *below), (pairs, title) in zip(grid.T, titles.items(), strict=True):
        chosen = found.has_target == (pairs == "with_target")
        changed = found.pairs.beyond_drift_p[chosen] < ALPHA
        draw_indices(above, found.pairs.delta_cc[chosen], changed, "correlation", "Pairs")
        above.set_title(f"{title}, in equal lengths")
        for axes, (measure, label) in zip(below, _MEASURES.items(), strict=True):
            _draw_course(axes, found, change := overall[f"{measure}_{pairs}"])
            axes.set(title=f"{title}: {format_p(change.p)}", xlabel="Time (min)", ylabel=label)
    grid[0, 0].legend(loc="upper left")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    index, mean, strength = ("A, B", "C, D", "E, F") if len(titles) > 1 else ("A", "B", "C")
    report.figure(
        f"correlations_{found.before.kind}",
        figure,
        f"{index}: the change in correlation between stretches as long as the shorter block. "
        f"{mean}: the mean correlation at no lag, in batches of equal length, with each block's "
        f"mean. {strength}: the same for its square, less what noise adds. Every p is for a "
        "change that a steady trend and a random walk do not explain, and is not corrected for "
        "the other tests.",
    )


def _draw_course(axes: Axes, found: Network, change: OverallChange) -> None:
    minutes, in_bmi = found.correlations.minutes, found.correlations.in_bmi
    for kind, label, chosen, level in (
        (found.before.kind, found.before.label, ~in_bmi, change.before),
        ("bmi", "BMI", in_bmi, change.bmi),
    ):
        colour = BLOCK_COLOURS[kind]
        axes.plot(minutes[chosen], change.batches[chosen], ".", color=colour, label=label)
        axes.hlines(level, *minutes[chosen][[0, -1]], color=colour)
