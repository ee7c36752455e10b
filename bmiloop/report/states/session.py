"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.page import Report
from bmiloop.report.states.alignment import show_alignment
from bmiloop.report.states.differences import show_correlations, show_rates
from bmiloop.report.states.similarity import show_correlation_similarity, show_rate_similarity
from bmiloop.report.states.space import show_state_space
from bmiloop.results.states.session import StatesResults

_CLOSER_TO = {
    "observation": "closer to observation than to movement",
    "movement": "closer to movement than to observation",
    None: "not clearly closer to observation or to movement",
}


def show(report: Report, results: StatesResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.space, show_state_space)
    report.section(results.rates, show_rates)
    report.section(results.correlations, show_correlations)
    report.section(results.rate_similarity, show_rate_similarity)
    report.section(results.correlation_similarity, show_correlation_similarity)
    report.section(results.alignment, show_alignment)
    report.answer = answer(results)


def answer(results: StatesResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    lines = _describe_similarity(results)
    differences = {"rates": results.rates.found, "correlations": results.correlations.found}
    counts = [
        f"{what} differ in {found.n_different} of {found.n_tested}"
        for what, found in differences.items()
        if found and found.n_tested
    ]
    if counts:
        lines.append(f"Among the pairs of blocks, {' and '.join(counts)} (p < 0.05).")
    if (alignment := results.alignment.found) and isinstance(alignment.difference, float):
        lines.append(
            "The BMI block's subspace alignment with observation, less that with movement, is "
            f"{alignment.difference:+.3f}."
        )
    return lines


def _describe_similarity(results: StatesResults) -> list[str]:
    parts = {"rates": results.rate_similarity, "correlations": results.correlation_similarity}
    if not (indices := {what: part.found for what, part in parts.items() if part.found}):
        return []
    verdicts = {what: _CLOSER_TO[found.closer_to] for what, found in indices.items()}
    if len(set(verdicts.values())) == 1:
        verdicts = {" and ".join(verdicts): next(iter(verdicts.values()))}
    clauses = "; ".join(f"{what} are {verdict}" for what, verdict in verdicts.items())
    figures = " and ".join(
        f"{found.index:.2f} for {what} (chance {found.chance:.2f})"
        for what, found in indices.items()
    )
    return [
        f"In the BMI block, the population's {clauses}.",
        f"The similarity index, from 0 for movement to 1 for observation, is {figures}. It "
        "describes this session; testing it takes a cohort.",
    ]
