"""The report on one session: its sections in order, and the answer that they add up to."""

from functools import partial

from bmiloop.clock import NS_PER_MS
from bmiloop.report.decoding.answer import describe_modulation, describe_variable, headline
from bmiloop.report.decoding.panels import draw_confusion
from bmiloop.report.decoding.population import show_population
from bmiloop.report.decoding.time_course import show_time_courses
from bmiloop.report.decoding.trials import show_trials
from bmiloop.report.decoding.tuning import show_tuning
from bmiloop.report.decoding.windows import save_windows
from bmiloop.report.page import Report
from bmiloop.results.decoding.features import Feature, window_ns
from bmiloop.results.decoding.repeatability import N_STRETCHES
from bmiloop.results.decoding.session import DecodingResults, FeatureDecoding
from bmiloop.results.options import Options


def show(report: Report, results: DecodingResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.chosen, partial(_explain, results.options))
    for feature in results.features:
        report.section(feature, partial(_show_feature, results))
    for trials in results.trials:
        report.section(trials, show_trials)
    report.answer = answer(results)


def answer(results: DecodingResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    claims = results.claims()
    lines = [headline(claims)] if results.populations else []
    for found in results.decoded_features:
        where = found.feature.scope.words
        lines += [describe_variable(claims, each.population, where) for each in found.decodings]
    for trials in (part.found for part in results.trials if part.found):
        lines.append(describe_modulation(claims, trials.scope.name, trials.scope.words, trials.p))
    return lines


def _explain(options: Options, report: Report, features: list[Feature]) -> None:
    report.say(
        "Each feature and its speed (its signed derivative), from spike counts in windows of "
        f"{window_ns(options) / NS_PER_MS:g} ms. Each is divided into up to 10 equally occupied "
        "bins, so that a decoder that knows nothing scores about 0.1. Accuracy is the "
        "probability given to the true bin, and chance is that with the spikes shifted in time."
    )
    report.say(
        "A trend in the behaviour can be decoded from drift alone. So the recording is also cut "
        f"into {N_STRETCHES} stretches, and a variable is called decoded only if the tuning within "
        "each repeats in the others. That test's p is corrected for the number of variables."
    )
    if not options.behavior:
        report.say("The cursor runs from 0 to 1, and is never decoded from the target unit.")


def _show_feature(results: DecodingResults, report: Report, found: FeatureDecoding) -> None:
    show_tuning(report, found.feature, found.tuning)
    if found.time_courses:
        show_time_courses(report, found.feature, found.time_courses, found.tuning)
    save_windows(report.folder, found.feature.name, found.windows)
    for each in found.decodings:
        show_population(
            report,
            each.population,
            results.classes_in(found.feature.scope.name),
            partial(draw_confusion, each.population.variable, each.confusion, each.bin_medians),
            "the mean probability given to each bin, for each true bin.",
        )
