"""A cohort: every session's accuracy, and all sessions' units as one population."""

from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding.groups import describe_groups, show_classes, show_groups
from bmiloop.report.decoding.population import describe, headline, show_population
from bmiloop.report.decoding.trials import show_shapes
from bmiloop.report.page import Report, format_count, format_p
from bmiloop.results.decoding.cohort import DecodingCohort, Pool, PooledShapes, SessionAccuracy
from bmiloop.results.decoding.groups import ClassComparison


def show(report: Report, results: DecodingCohort) -> None:
    """Fill in the report's sections and its answer."""
    for variable in results.variables:
        report.section(variable.pool, _show_pool)
        if variable.groups:
            report.section(variable.groups, show_groups)
    for shapes in results.shapes:
        report.section(shapes, _show_shapes)
    report.answer = answer(results)


def answer(results: DecodingCohort) -> list[str]:
    """Write the headline and the sentences that support it."""
    if not results.pools:
        return []
    lines = [headline([pool.population for pool in results.pools])]
    for pool in results.pools:
        where = f"in {format_count(len(pool.sessions), 'session')} pooled"
        lines.append(describe(pool.population, where))
    return lines + [describe_groups(comparison) for comparison in results.comparisons]


def _show_pool(report: Report, pool: Pool) -> None:
    show_population(report, pool.population)
    p = format_p(pool.sessions_signed_rank_p)
    report.say(f"Each session alone, against its own chance: {p}, signed-rank test.")
    name = f"sessions_{plain_name(pool.population.variable.name)}"
    report.table(name, SessionAccuracy._fields, pool.sessions)


def _show_shapes(report: Report, found: PooledShapes) -> None:
    show_shapes(report, found.classes, found.scope)
    if isinstance(found.groups, ClassComparison):
        show_classes(report, found.groups, found.scope)
