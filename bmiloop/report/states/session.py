"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.page import Report
from bmiloop.report.states import verdict
from bmiloop.report.states.alignment import show_alignment
from bmiloop.report.states.differences import show_correlations, show_rates
from bmiloop.report.states.matched import show_matched
from bmiloop.report.states.similarity import show_correlation_similarity, show_rate_similarity
from bmiloop.report.states.space import show_state_space
from bmiloop.results.parts import Skipped
from bmiloop.results.states.session import StatesResults


def show(report: Report, results: StatesResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.matched, show_matched)
    report.section(results.space, show_state_space)
    report.section(results.rates, show_rates)
    report.section(results.correlations, show_correlations)
    report.section(results.rate_similarity, show_rate_similarity)
    report.section(results.correlation_similarity, show_correlation_similarity)
    report.section(results.alignment, show_alignment)
    report.answer = answer(results)


def answer(results: StatesResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    found = results.matched.result
    scores = found if isinstance(found, Skipped) else f"z is {verdict.list_scores(found.tests)}"
    return verdict.answer(results, "this session", scores, _paper_statistics(results))


def _paper_statistics(results: StatesResults) -> list[str]:
    parts = {"rates": results.rate_similarity, "correlations": results.correlation_similarity}
    statistics = [
        f"similarity index of {what}, {found.index:.2f} (chance {found.chance:.2f})"
        for what, part in parts.items()
        if (found := part.found)
    ]
    if (alignment := results.alignment.found) and alignment.paper_difference is not None:
        statistics.append(f"difference in alignment, {alignment.paper_difference:+.3f}")
    return statistics
