"""The report on one session: its sections in order, and the answer that they add up to."""

from functools import partial

from bmiloop.clock import NS_PER_MS
from bmiloop.report.decoding.population import describe, headline, show_population
from bmiloop.report.decoding.trials import show_trials
from bmiloop.report.decoding.tuning import show_tuning
from bmiloop.report.decoding.windows import save_windows
from bmiloop.report.page import Report
from bmiloop.results.decoding.features import Feature, window_ns
from bmiloop.results.decoding.session import DecodingResults, FeatureDecoding
from bmiloop.results.options import Options


def show(report: Report, results: DecodingResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.chosen, partial(_explain, results.options))
    for feature in results.features:
        report.section(feature, _show_feature)
    for trials in results.trials:
        report.section(trials, show_trials)
    report.answer = answer(results)


def answer(results: DecodingResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    populations, lines = [], []
    for found in results.decoded_features:
        for decoding in found.decodings:
            populations.append(decoding.population)
            lines.append(describe(decoding.population, found.feature.scope.words))
    if populations:
        return [headline(populations), *lines]
    if any(part.found for part in results.trials):
        return ["No behaviour was decoded; the units' modulation by trials is below."]
    return []


def _explain(options: Options, report: Report, features: list[Feature]) -> None:
    report.say(
        "Each feature and its speed (its signed derivative), from spike counts in windows of "
        f"{window_ns(options) / NS_PER_MS:g} ms. Each is divided into up to 10 equally occupied "
        "bins, so that a decoder that knows nothing scores about 0.1. Accuracy is the "
        "probability given to the true bin, and chance is that with the spikes shifted in time."
    )
    if not options.behavior:
        report.say("The cursor runs from 0 to 1, and is never decoded from the target unit.")


def _show_feature(report: Report, found: FeatureDecoding) -> None:
    show_tuning(report, found.feature, found.tuning)
    save_windows(report.folder, found.feature.name, found.windows)
    for decoding in found.decodings:
        show_population(report, decoding.population, (decoding.confusion, decoding.bin_medians))
