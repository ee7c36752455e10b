"""Two groups of sessions compared: the paper's Figures 2C, 3C, 4D and 8."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis.decoding.tuning import SENSITIVE
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.panels import CONTRIBUTIONS, draw_band, draw_contributions
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, ORANGE
from bmiloop.results.decoding.groups import ClassComparison, GroupComparison
from bmiloop.wording import counted

_COLOURS = BLUE, ORANGE
_OVER_UNITS = "It takes units that were recorded together for independent, so it is no verdict."


def show_groups(class_of: Mapping[str, str], report: Report, found: GroupComparison) -> None:
    """Draw the two groups' dropping curves, units and sessions side by side."""
    groups = found.by_group
    figure = Figure((9, 5.8))
    curves, qualities, alone, spread, *histograms = figure.subplots(2, 3).flat
    both = np.concatenate([group.contribution for group in groups.values()])
    limits = both.min(), both.max()
    for place, ((name, group), colour) in enumerate(zip(groups.items(), _COLOURS, strict=True)):
        draw_band(curves, group.adjusted, colour, f"{name} ({counted(len(group.quality), 'unit')})")
        qualities.ecdf(group.quality, color=colour)
        percents = 100 * np.array(group.explained_variance)
        alone.plot(place + np.linspace(-0.1, 0.1, len(percents)), percents, "o", color=colour, ms=4)
        spread.ecdf(group.contribution, color=colour)
        draw_contributions(histograms[place], group.contribution, group.units, class_of, limits)
        histograms[place].set_xlabel(f"Contribution in {name}")
    curves.set_title(found.variable)
    for axes, label in ((qualities, "Quality, Q"), (spread, "Contribution")):
        axes.set(xlabel=label, ylabel="Cumulative share of units")
        axes.locator_params("x", nbins=3)
    qualities.set_title(f"The paper's test: {format_p(found.quality_ks_p)}")
    alone.set_ylabel("Variance explained (%)")
    alone.set_title("" if found.differ is None else format_p(found.tuning_p))
    alone.set(xticks=[0, 1], xticklabels=list(groups), xlim=(-0.5, 1.5))
    figure.legend(*curves.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    report.figure(
        f"groups_{plain_name(found.variable)}",
        figure,
        f"A: the best of {found.n_candidates} random units, with quartiles over draws. B: Q, with "
        "the paper's Kolmogorov-Smirnov test over units. C: a point for each session's mean unit, "
        "with the rank-sum test that gives the verdict. D: each unit's gain in accuracy when it "
        f"joins five others of its group. E and F: in each group, {CONTRIBUTIONS}",
    )
    report.say(
        f"Sensitive by the paper's criterion (Q > {SENSITIVE}): "
        + " and ".join(f"{g.sensitive} of {len(g.quality)} in {n}" for n, g in groups.items())
        + f". The paper's z-test gives {format_p(found.sensitive_p)}. {_OVER_UNITS}"
    )


def show_classes(report: Report, found: ClassComparison, scope: str) -> None:
    """List the share of each group's units in each class of phasic tuning curve."""
    report.say(
        f"The share of each group's units in each class, with the paper's z-test. {_OVER_UNITS}"
    )
    shares = {group: f"Share in {group}" for group in found.shares}
    report.table(
        f"classes_{plain_name(scope)}",
        {"class": "Class", **shares, "p": "The paper's p"},
        ([kind, *(own[kind] for own in found.shares.values()), p] for kind, p in found.p.items()),
    )
