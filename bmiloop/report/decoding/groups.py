"""Two groups of sessions compared: the paper's Figures 2C, 3C, 4D and 8."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.analysis.decoding.tuning import SENSITIVE
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.panels import draw_band
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import BLUE, ORANGE
from bmiloop.results.decoding.groups import ClassComparison, GroupComparison
from bmiloop.results.options import ALPHA

_COLOURS = BLUE, ORANGE


def show_groups(report: Report, found: GroupComparison) -> None:
    """Draw the two groups' dropping curves, units and sessions side by side."""
    groups = found.by_group
    figure = Figure((9, 2.8))
    curves, spread, qualities, alone = figure.subplots(1, 4, width_ratios=[1.3, 1, 1, 0.8])
    for place, ((name, group), colour) in enumerate(zip(groups.items(), _COLOURS, strict=True)):
        draw_band(curves, group.adjusted, colour, f"{name} ({len(group.quality)} units)")
        spread.ecdf(group.contribution, color=colour)
        qualities.ecdf(group.quality, color=colour)
        gains = group.gain_per_unit
        alone.plot(place + np.linspace(-0.1, 0.1, len(gains)), gains, "o", color=colour, ms=4)
    curves.set_title(found.variable)
    spread.set(xlabel="Contribution", ylabel="Cumulative share of units")
    spread.locator_params("x", nbins=3)
    qualities.locator_params("x", nbins=3)
    qualities.set(
        xlabel="Quality, Q",
        ylabel="Cumulative share of units",
        title=format_p(found.quality_ks_p),
    )
    alone.set(ylabel="Accuracy above chance", title=format_p(found.sessions_p))
    alone.set(xticks=[0, 1], xticklabels=list(groups), xlim=(-0.5, 1.5))
    figure.legend(loc="outside lower center", ncols=2)
    report.figure(
        f"groups_{plain_name(found.variable)}",
        figure,
        f"The best of {found.n_candidates} random units, with quartiles over draws; "
        "Kolmogorov-Smirnov test over units; and a point for each session's mean unit, with a "
        "rank-sum test.",
    )
    report.say(
        f"Sensitive (Q > {SENSITIVE}): "
        + " and ".join(f"{g.sensitive} of {len(g.quality)} in {n}" for n, g in groups.items())
        + f" ({format_p(found.sensitive_p)}, z-test over units)."
    )


def describe_groups(found: GroupComparison) -> str:
    """Say whether the groups differ in one variable."""
    (first, a), (second, b) = found.by_group.items()
    verdict = "differ" if found.sessions_p < ALPHA else "are not shown to differ"
    return (
        f"The groups {verdict} in {found.variable} ({format_p(found.sessions_p)} over sessions): "
        f"{found.n_candidates} units give {a.accuracy:.3f} in {first} and {b.accuracy:.3f} in "
        f"{second}."
    )


def show_classes(report: Report, found: ClassComparison, scope: str) -> None:
    """List the share of each group's units in each class of phasic tuning curve."""
    report.say("The share of each group's units in each class, with a z-test over units.")
    report.table(
        f"classes_{plain_name(scope)}",
        ["class", *found.shares, "p"],
        ([kind, *(own[kind] for own in found.shares.values()), p] for kind, p in found.p.items()),
    )
