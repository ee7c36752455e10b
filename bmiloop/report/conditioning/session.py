"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.conditioning.behaviour import show_cursor, show_jerk, show_latency
from bmiloop.report.conditioning.controls import describe_hits, show_blocks, show_stimulation
from bmiloop.report.conditioning.course import show_around_reward, show_course
from bmiloop.report.conditioning.network import show_network
from bmiloop.report.conditioning.verdict import describe_verdict, show_verdict
from bmiloop.report.page import Report
from bmiloop.results.conditioning.session import ConditioningResults


def show(report: Report, results: ConditioningResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.verdict, show_verdict)
    if results.stimulation:
        report.section(results.stimulation, show_stimulation)
    report.section(results.course, show_course)
    report.section(results.blocks, show_blocks)
    report.section(results.around_reward, show_around_reward)
    report.section(results.cursor, show_cursor)
    report.section(results.jerk, show_jerk)
    report.section(results.against_observation, show_network)
    report.section(results.against_movement, show_network)
    report.section(results.latency, show_latency)
    report.answer = answer(results)


def answer(results: ConditioningResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    lines = describe_verdict(results.verdict.found) if results.verdict.found else []
    if results.stimulation and results.stimulation.found:
        lines.append(describe_hits(results.stimulation.found.hits))
    return lines
