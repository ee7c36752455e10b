"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.dictionary.behaviour import show_performance
from bmiloop.report.dictionary.coactivation import show_coactivation
from bmiloop.report.dictionary.coding import show_outcome_coding, show_position_coding
from bmiloop.report.dictionary.drift import describe_trace, show_drift
from bmiloop.report.dictionary.firing import show_firing
from bmiloop.report.dictionary.raster import show_models
from bmiloop.report.dictionary.robustness import show_robustness
from bmiloop.report.dictionary.trace import show_bin_sizes, show_trace
from bmiloop.report.dictionary.vocabulary import describe_rarity, show_words
from bmiloop.report.page import Report
from bmiloop.results.dictionary.session import DictionaryResults
from bmiloop.results.parts import Skipped


def show(report: Report, results: DictionaryResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.vocabulary, show_words)
    if found := results.findings:
        report.section(found.performance, show_performance)
        report.section(found.beyond_drift, show_drift)
        report.section(found.trace, show_trace)
        report.section(found.bin_sizes, show_bin_sizes)
        report.section(found.robustness, show_robustness)
        report.section(found.coactivation, show_coactivation)
        report.section(found.firing, show_firing)
        report.section(found.raster, show_models)
        report.section(found.outcome, show_outcome_coding)
        report.section(found.position, show_position_coding)
    report.answer = answer(results)


def answer(results: DictionaryResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    vocabulary, found = results.vocabulary.found, results.findings
    if vocabulary is None or found is None:
        return []
    if not isinstance(result := found.beyond_drift.result, Skipped):
        lines = describe_trace(results.claims(), result)
    elif vocabulary.has_rests:
        lines = [
            "These data cannot tell a trace of the task from drift.",
            f"That is because {result.reason}",
        ]
    else:
        lines = [
            "No trace can be looked for without epochs before and after a task.",
            f"We cannot tell, because {result.reason}",
        ]
    if vocabulary.many_are_rare:
        lines.append(describe_rarity(vocabulary))
    return lines
