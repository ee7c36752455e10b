"""What the other units did: Figure 3A-D."""

from itertools import combinations

from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_indices, draw_means_by_sign, mark_target
from bmiloop.report.page import Report
from bmiloop.results.conditioning.network import Network
from bmiloop.results.options import ALPHA


def show_network(report: Report, found: Network) -> None:
    """Draw the changes of rate and of correlation, and save every unit's and pair's as tables."""
    before, units, pairs = found.before, found.units, found.pairs
    figure = Figure((9, 8))
    grid = figure.subplots(3, 2)
    rates = {
        "800 ms segments, as in the paper": found.delta_fr,
        "Whole blocks": found.delta_fr_whole_block,
    }
    for column, (title, changes) in enumerate(rates.items()):
        draw_indices(grid[0, column], changes.others, changes.p < ALPHA, "rate", "Units")
        mark_target(grid[0, column], changes.target)
        grid[0, column].set_title(title)
        draw_means_by_sign(grid[1, column], changes.by_group)
    groups = {"Pairs with the target": found.has_target, "Other pairs": ~found.has_target}
    for axes, (title, chosen) in zip(grid[2], groups.items(), strict=True):
        significant = pairs.batch_p[chosen] < ALPHA
        draw_indices(axes, pairs.delta_cc[chosen], significant, "correlation", "Pairs")
        axes.set_title(title)
    report.figure(
        f"network_{before.kind}",
        figure,
        f"Block {before.label} against BMI. Rank-sum tests on the left, tests over batches "
        "elsewhere; correlations are the peak within 250 ms, in bins of 100 ms taken every 50 ms.",
    )
    report.say(
        f"The correlation changed in {found.delta_cc.share_changed_fisher:.0%} of pairs by the "
        "paper's Fisher z-test, which takes overlapping bins for independent, and in "
        f"{found.delta_cc.share_changed_batch:.0%} by ours."
    )
    unit_rows = zip(found.names, *units, strict=True)
    report.table(f"units_{before.kind}", ["unit", *units._fields], unit_rows, show=False)
    pair_rows = (
        (*names, *values)
        for names, *values in zip(combinations(found.names, 2), *pairs, strict=True)
    )
    report.table(f"pairs_{before.kind}", ["unit", "other", *pairs._fields], pair_rows, show=False)
