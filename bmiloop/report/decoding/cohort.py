"""A cohort: every session's accuracy, and all sessions' units as one population."""

from functools import partial

from matplotlib.axes import Axes

from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.answer import (
    describe_groups,
    describe_modulation,
    describe_variable,
    headline,
)
from bmiloop.report.decoding.groups import show_classes, show_groups
from bmiloop.report.decoding.population import show_population
from bmiloop.report.decoding.trials import show_shapes
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.report.style import BLUE, GREY
from bmiloop.results.decoding.cohort import DecodingCohort, Pool, PooledShapes, SessionAccuracy
from bmiloop.results.decoding.groups import ClassComparison

_HEADINGS = {
    "session": "Session",
    "units": "Units",
    "accuracy": "Accuracy",
    "chance": "Chance",
    "p": "p against chance",
    "decoded": "Decoded",
}
_VERDICTS = {True: "yes", False: "not shown", None: "cannot tell"}
_SCOPE_WORDS = {"movement": "in movement blocks", "bmi": "in the BMI block", "all": "of the cohort"}


def show(report: Report, results: DecodingCohort) -> None:
    """Fill in the report's sections and its answer."""
    for variable in results.variables:
        report.section(variable.pool, _show_pool)
        if variable.groups and variable.pool.found:
            report.section(variable.groups, partial(show_groups, variable.pool.found.class_of))
    for shapes in results.shapes:
        report.section(shapes, _show_shapes)
    report.answer = answer(results)


def answer(results: DecodingCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    claims = results.claims()
    lines = [headline(claims)] if results.pools else []
    for pool in results.pools:
        where = f"in {format_count(len(pool.sessions), 'session')} pooled"
        lines.append(describe_variable(claims, pool.population, where))
    for scope, p in results.modulation_p.items():
        where = _SCOPE_WORDS.get(scope, f"during {scope}")
        lines.append(describe_modulation(claims, scope, where, p))
    return lines + [describe_groups(claims, comparison) for comparison in results.comparisons]


def _show_pool(report: Report, pool: Pool) -> None:
    show_population(
        report,
        pool.population,
        pool.class_of,
        partial(_draw_sessions, pool.sessions),
        "each session alone, against its own chance.",
    )
    report.say(
        "Each session's accuracy against its own chance: "
        f"{format_p(pool.sessions_signed_rank_p)}, signed-rank test. Drift can pass this if the "
        "variable has a trend, so it is no verdict."
    )
    report.table(
        f"sessions_{plain_name(pool.population.variable.name)}",
        _HEADINGS,
        ([*session[:-1], _VERDICTS[session.decoded]] for session in pool.sessions),
    )


def _draw_sessions(sessions: list[SessionAccuracy], axes: Axes) -> None:
    chances = [session.chance for session in sessions]
    axes.plot(chances, [session.accuracy for session in sessions], "o", color=BLUE, ms=4)
    axes.axline((chances[0], chances[0]), slope=1, color=GREY, linestyle="--")
    axes.set(xlabel="Accuracy by chance", ylabel="Accuracy of a session")
    axes.locator_params("x", nbins=3)


def _show_shapes(report: Report, found: PooledShapes) -> None:
    show_shapes(report, found.classes, found.scope)
    if isinstance(found.groups, ClassComparison):
        show_classes(report, found.groups, found.scope)
