"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.dictionary.behaviour import show_performance
from bmiloop.report.dictionary.coding import show_outcome_coding, show_position_coding
from bmiloop.report.dictionary.raster import describe_models, show_models
from bmiloop.report.dictionary.trace import describe_trace, show_bin_sizes, show_trace
from bmiloop.report.dictionary.vocabulary import describe_rarity, show_coactivation, show_words
from bmiloop.report.page import Report
from bmiloop.results.dictionary.session import DictionaryResults


def show(report: Report, results: DictionaryResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.vocabulary, show_words)
    if found := results.findings:
        report.section(found.performance, show_performance)
        report.section(found.trace, show_trace)
        report.section(found.bin_sizes, show_bin_sizes)
        report.section(found.coactivation, show_coactivation)
        report.section(found.raster, show_models)
        report.section(found.outcome, show_outcome_coding)
        report.section(found.position, show_position_coding)
    report.answer = answer(results)


def answer(results: DictionaryResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    vocabulary, found = results.vocabulary.found, results.findings
    if vocabulary is None or found is None:
        return []
    if trace := found.trace.found:
        lines = describe_trace(trace)
    elif vocabulary.has_rests:
        lines = ["These data cannot say whether the task left a trace."]
    else:
        lines = ["No trace can be looked for without epochs before and after a task."]
    if vocabulary.many_are_rare:
        lines.append(describe_rarity(vocabulary))
    if models := found.raster.found:
        lines.insert(3, describe_models(models))  # after the trace's numbers, before its caveats
    return lines
