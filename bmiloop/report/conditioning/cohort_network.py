"""What the other units did, across a cohort: Figure 3A-D pooled."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_indices, draw_sessions
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import INK, RED
from bmiloop.results.conditioning.cohort_network import CohortNetwork
from bmiloop.results.options import ALPHA


def show_cohort_network(report: Report, found: CohortNetwork) -> None:
    """Draw the pooled changes of rate and of correlation."""
    figure = Figure((9, 8))
    grid = figure.subplots(3, 2)
    colours = [INK] * found.sessions
    titles = {"delta_fr": "800 ms segments", "delta_fr_whole_block": "Whole blocks"}
    for (above, below), (key, title) in zip(grid[:2].T, titles.items(), strict=True):
        rates = found.rates[key]
        draw_indices(above, rates.others, rates.others_p < ALPHA, "rate", "Units")
        floor = np.zeros(found.sessions)
        above.plot(rates.targets, floor, "^", color=RED, clip_on=False, label="targets")
        above.set_title(title)
        sides = {"correlated": rates.correlated, "anticorrelated": rates.anticorrelated}
        draw_sessions(below, sides, colours)
        p = found.signed_rank_p[key]
        below.set(title=format_p(p), xlabel="With the target", ylabel="Mean index of rate")
    grid[0, 0].legend()
    titles = {"with_target": "Pairs with the target", "others": "Other pairs"}
    for axes, (key, title) in zip(grid[2], titles.items(), strict=True):
        draw_sessions(axes, {"": found.delta_cc[key]}, colours)
        p = found.signed_rank_p[f"delta_cc_{key}"]
        axes.set(title=f"{title}: {format_p(p)}", ylabel="Median index of correlation")
    method = (
        f"From {found.kind} to BMI in {found.sessions} sessions; signed-rank tests over sessions."
    )
    report.figure(f"network_{found.kind}", figure, method)
