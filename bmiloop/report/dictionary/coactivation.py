"""Whether units fire together more than by chance: Figure 2."""

from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import ROLE_COLOURS, label_bin_sizes
from bmiloop.report.page import Report
from bmiloop.report.style import INK, label_log_axis
from bmiloop.results.dictionary.coactivation import Coactivation


def show_coactivation(report: Report, found: Coactivation) -> None:
    """Draw how often units fire together at each bin size, beside the shuffles."""
    sizes_ms = found.bin_ms
    figure = Figure((9, 3.2))
    left, right = figure.subplots(1, 2)
    for (label, epoch), colour in zip(found.epochs.items(), ROLE_COLOURS, strict=False):
        left.plot(sizes_ms, 100 * epoch.share, "o-", color=colour, markersize=3, label=label)
        left.plot(sizes_ms, 100 * epoch.shuffled, "--", color=colour, linewidth=0.8)
        right.plot(sizes_ms, epoch.ratio, "o-", color=colour, markersize=3)
        low, high = epoch.least_ratio, epoch.most_ratio
        right.fill_between(sizes_ms, low, high, color=colour, alpha=0.12, linewidth=0)
    left.set_ylabel("Co-activations (% of bins)")
    if 0 < min(epoch.share.min() for epoch in found.epochs.values()) < 0.05:
        left.set_yscale("log")
        label_log_axis(left.yaxis)
    at = sizes_ms.index(found.own_bin_ms)
    ratios = (f"{epoch.ratio[at]:.2f} in {label}" for label, epoch in found.epochs.items())
    report.say(
        f"Co-activations at {found.own_bin_ms:g} ms, as a ratio to those of independent units: "
        f"{', '.join(ratios)}. It is lowered if units of one electrode hide each other."
    )
    left.legend()
    right.axhline(1, color=INK, linewidth=0.8)
    right.set_ylabel("Data / shuffled (ratio)")
    for axes in (left, right):
        label_bin_sizes(axes)
    method = (
        f"A: dashed lines are the mean of {found.n_shuffles} shuffles of each unit's intervals. "
        "B: the data over that mean, with the range of the shuffles shaded."
    )
    report.figure("coactivation", figure, method)
