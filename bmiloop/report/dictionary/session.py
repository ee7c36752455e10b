"""The report of one session: its parts, in order."""

from bmiloop.report.dataset import Dataset
from bmiloop.report.dictionary import behaviour, coding, raster, trace, vocabulary
from bmiloop.report.dictionary.study import narrow, prepare
from bmiloop.report.options import Options
from bmiloop.report.page import Report

_SECTIONS = {
    "Learning, or a stable strategy?": behaviour.draw_behaviour,
    "Did the words change, and towards the task?": trace.judge,
    "Other bin sizes": trace.draw_bin_sizes,
    "Do units fire together?": vocabulary.draw_coactivation,
    "Is it more than rates?": raster.compare_models,
    "Do the words that changed predict the outcome?": coding.relate_outcome,
    "Where do the words that changed occur?": coding.relate_position,
}


def analyze(data: Dataset, options: Options, report: Report) -> None:
    study = None
    with report.section("The words"):
        whole = prepare(data, options)
        vocabulary.describe(whole, report)
        trace.list_distances(whole, report)
        study = narrow(whole, data.members)
        vocabulary.explain_rarity(whole, study, report)
    if study is None:
        return
    for n, (title, fill) in enumerate(_SECTIONS.items(), 1):
        report.show_progress(n / (len(_SECTIONS) + 1))
        with report.section(title):
            fill(study, report)
