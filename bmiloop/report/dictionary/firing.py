"""How fast the units fire in each epoch, and how many at once: Figure 8A and C."""

import numpy as np
from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import ROLE_COLOURS, draw_word_sizes
from bmiloop.report.page import Report, format_p
from bmiloop.results.dictionary.firing import Firing


def show_firing(report: Report, found: Firing) -> None:
    """Draw the spread of the units' rates, and of the number that fire in one bin."""
    figure = Figure((9, 3))
    rates, sizes = figure.subplots(1, 2)
    for (label, rates_hz), colour in zip(found.rates_hz.items(), ROLE_COLOURS, strict=True):
        shares = np.linspace(0, 100, len(rates_hz) + 1)
        rates.step([0, *np.sort(rates_hz)], shares, where="post", color=colour, label=label)
        draw_word_sizes(sizes, found.share_by_active_units[label], colour)
    rates.set(xlabel="Rate (Hz)", ylabel="Units, cumulative (%)")
    rates.legend(loc="lower right")
    method = (
        "A: the units' rates. The paper's signed-rank test of the one rest against the other gives "
        f"{format_p(found.rests_p)}, and does not allow for drift. B: the sizes of the words."
    )
    report.figure("rates", figure, method)
