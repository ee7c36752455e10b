"""The report of one session: its parts, in order."""

from bmiloop.report.conditioning import behaviour, controls, course, network, verdict
from bmiloop.report.dataset import Dataset
from bmiloop.report.options import Options
from bmiloop.report.page import Report

_SECTIONS = {
    "Did the target learn?": verdict.judge,
    "The session": course.draw_course,
    "The blocks": controls.list_blocks,
    "Around reward": course.draw_around_reward,
    "The cursor": behaviour.draw_cursor,
    "Did the hand move?": behaviour.draw_jerk,
    "The network, against observation": network.against_observation,
    "The network, against movement": network.against_movement,
    "Latency": behaviour.draw_latency,
}


def analyze(data: Dataset, options: Options, report: Report) -> None:
    sections = list(_SECTIONS.items())
    if data.session and data.session.protocol["stimulation"]["on"]:
        sections.insert(1, ("Stimulated trials against shams", controls.compare_with_shams))
    for n, (title, fill) in enumerate(sections):
        report.show_progress(n / len(sections))
        with report.section(title):
            fill(data, report)
