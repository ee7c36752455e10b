"""The section and the sentences on one variable, the same for a session and for a pool."""

from collections.abc import Sequence

import numpy as np

from bmiloop.arrays import Float64s
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.panels import draw_population
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.results.decoding.population import Population

_METHOD = (
    "Leave-one-out decoding. A unit's contribution is the gain when it joins five others. Random: "
    "mean and quartiles. Best and worst: by Q on the other half of the data. Adjusted: a random "
    "subset, by contribution. Chance: all units, shifted in time."
)


def show_population(
    report: Report, found: Population, confusion: tuple[Float64s, Float64s] | None = None
) -> None:
    """Draw the dropping curves, and save the units in order of their contribution."""
    name = plain_name(found.variable.name)
    report.figure(f"decoding_{name}", draw_population(found, confusion), _METHOD)
    order = np.argsort(-found.contribution, kind="stable")
    columns = np.column_stack([found.contribution, found.single_accuracy, found.quality])
    report.table(
        f"units_{name}",
        ["unit", "contribution", "accuracy_alone", "quality"],
        ([found.units[unit], *columns[unit]] for unit in order),
        show=False,
    )


def describe(found: Population, where: str) -> str:
    """Say how well one variable is decoded, and by which units."""
    units = found.units
    text = (
        f"{found.variable.name} {where}: accuracy {found.accuracy:.3f} from "
        f"{format_count(len(units), 'unit')}, against {found.chance.mean:.3f} by chance "
        f"({format_p(found.chance.p)})."
    )
    if found.minority is None:
        return text
    leaders = ", ".join(units[unit] for unit in np.argsort(-found.contribution)[:3])
    best = "The best unit decodes" if found.experts == 1 else f"The best {found.experts} decode"
    return f"{text} {best} as well as the other {len(units) - found.experts}; {leaders} add most."


def headline(populations: Sequence[Population]) -> str:
    """Say which variables are decoded, and whether by a minority of the units."""
    if not (decoded := [each for each in populations if each.decoded]):
        return "Nothing is decoded better than by chance."
    text = "Decoding beats chance for " + _listed(decoded, f"the {len(populations)} variables")
    if all(each.minority is None for each in decoded):
        return f"{text}."
    if not (few := [each for each in decoded if each.minority]):
        return f"{text}, and the work is widely shared."
    which = "" if len(few) == len(decoded) else f" for {_listed(few, 'them')}"
    return f"{text}, and a minority of units does most of the work{which}."


def _listed(populations: Sequence[Population], whole: str) -> str:
    if len(populations) < 3:
        return " and ".join(each.variable.name for each in populations)
    return f"{len(populations)} of {whole}"
