"""The section on one variable, the same for a session and for a pool."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding import panels
from bmiloop.report.page import Report
from bmiloop.results.decoding.population import Population
from bmiloop.results.options import ALPHA
from bmiloop.wording import counted

_METHOD = (
    "B: each unit's accuracy alone, by leave-one-out; dashed, a guess. C: accuracy as units join. "
    "Random: mean and quartiles. Best and worst: by Q on the other half of the data. Adjusted: a "
    "random subset, by contribution. Chance: all units, shifted in time. D: the best units against "
    "all the others; the curves cross where they do equally well. E: a unit's contribution is the "
    f"gain in accuracy when it joins five others. F: {panels.CONTRIBUTIONS}"
)


def show_population(
    report: Report,
    found: Population,
    class_of: Mapping[str, str],
    draw_first: Callable[[Axes], None],
    first_caption: str,
) -> None:
    """Draw the decoding, and save the units in order of their contribution.

    A session and a pool each draw their own first panel.
    """
    if found.tuned is not None:
        report.say(
            f"Tuned to {found.variable.name} by the test that drift cannot pass: "
            f"{np.sum(found.unit_p < ALPHA)} of {counted(len(found.units), 'unit')}, where chance "
            f"gives {ALPHA:.0%}."
        )
    figure = Figure((9, 5.8))
    first, alone, curves, split, against, spread = figure.subplots(2, 3).flat
    draw_first(first)
    panels.draw_single_accuracies(alone, found)
    panels.draw_dropping_curves(curves, found)
    panels.draw_best_against_rest(split, found)
    panels.draw_contribution_by_quality(against, found)
    panels.draw_contributions(spread, found.contribution, found.units, class_of)
    name = plain_name(found.variable.name)
    report.figure(f"decoding_{name}", figure, f"A: {first_caption} {_METHOD}")
    columns = {
        "contribution": found.contribution,
        "accuracy_alone": found.single_accuracy,
        "quality": found.quality,
        "explained_variance": found.explained_variance,
        "tuning_p": found.unit_p,
    }
    order = np.argsort(-found.contribution, kind="stable")
    report.table(
        f"units_{name}",
        ["unit", *columns],
        ([found.units[unit], *(values[unit] for values in columns.values())] for unit in order),
        show=False,
    )
