"""Figure 3A-D as the paper has it: the units and pairs of all sessions, pooled."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.report.change_panels import draw_counts, draw_indices, draw_means_by_sign
from bmiloop.report.conditioning.network import PAIR_TITLES
from bmiloop.report.page import Report, format_count
from bmiloop.report.style import RED
from bmiloop.results.conditioning.pooled import Pool, PooledUnits
from bmiloop.results.numbers import plain
from bmiloop.results.options import ALPHA

_CHOSEN = {"meets_criterion": "meets the paper's criterion", "learned": "learned by our verdict"}


def show_pooled(report: Report, found: dict[str, Pool]) -> None:
    """Draw the figure for all sessions, and again for each different choice of successful ones."""
    report.say(
        "These are the paper's own statistics, and no findings. Units of one session are not "
        "independent, rewards select high rates, and the shorter block seems the more correlated. "
        "Choosing successful sessions also chooses the units that drifted with the target."
    )
    total = found["all"].sessions
    _show_pool(report, "figure3", found["all"], f"All sessions ({total}).")
    drawn = [plain(found["all"])]
    for key, words in _CHOSEN.items():
        pool = found[key]
        count = f"The target {words} in {pool.sessions} of {format_count(total, 'session')}"
        if not pool.sessions:
            report.say(f"{count}.")
        elif plain(pool) in drawn:
            report.say(f"{count}. That figure is the same as one above.")
        else:
            _show_pool(report, f"figure3_{key}", pool, f"{count}, and only these are drawn.")
            drawn.append(plain(pool))


def _show_pool(report: Report, name: str, pool: Pool, which: str) -> None:
    figure = Figure((9, 8))
    panels = figure.subplot_mosaic("AA;BC;DE")
    kind, first = next(iter(pool.against.items()))
    _draw_rates(panels["A"], first)
    panels["A"].set_title(f"From {kind} to BMI")
    for letter, each in (("B", "observation"), ("C", "movement")):
        axes = panels[letter]
        axes.set_title(f"From {each} to BMI")
        if units := pool.against.get(each):
            draw_means_by_sign(axes, units.delta_fr)
        else:
            axes.text(0.5, 0.5, "Not done", ha="center")
            axes.set(xticks=[], yticks=[])
    for letter, (pairs, title) in zip("DE", PAIR_TITLES.items(), strict=True):
        draw_counts(panels[letter], first.histograms[pairs], "correlation", "Pairs")
        panels[letter].set_title(title)
    method = (
        f"{which} A: each unit's change in rate in the 800 ms segments, with rank-sum tests. B, C: "
        "its mean by the sign of the unit's correlation with the target; in brackets, the numbers "
        f"of units. D, E (the paper's D): each pair's change in correlation from {kind}, in whole "
        "blocks, with Fisher's z-test."
    )
    if pool.n_down:
        down = format_count(pool.n_down, "session")
        method += f" In A to C the sign is reversed for the {down} that rewarded a fall."
    report.figure(name, figure, method)


def _draw_rates(axes: Axes, units: PooledUnits) -> None:
    draw_indices(axes, units.others, units.others_p < ALPHA, "rate", "Units")
    # As bars, a few targets would be lost among a thousand other units.
    top = max(axes.dataLim.y1, 1)
    heights = np.full(len(units.targets), 1.1 * top)
    axes.plot(units.targets, heights, "v", color=RED, alpha=0.6, clip_on=False, label="targets")
    axes.set_ylim(0, 1.17 * top)
    axes.legend(loc="center left")
