"""Did the target learn, and what did the network do? Figures 1 and 3 of Engelhard et al. (2019)."""

from bmiloop.report.conditioning import behaviour, course, network, verdict
from bmiloop.report.conditioning.across import summarize
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report

__all__ = ["analyze", "summarize"]

_SECTIONS = {
    "Did the target learn?": verdict.judge,
    "The session": course.draw_course,
    "Around reward": course.draw_around_reward,
    "The cursor": behaviour.draw_cursor,
    "Did the hand move?": behaviour.draw_jerk,
    "The network, against observation": network.against_observation,
    "The network, against movement": network.against_movement,
    "Latency": behaviour.draw_latency,
}


def analyze(data: Dataset, options: Options, report: Report) -> None:
    for n, (title, fill) in enumerate(_SECTIONS.items()):
        report.show_progress(n / len(_SECTIONS))
        with report.section(title):
            fill(data, report)
