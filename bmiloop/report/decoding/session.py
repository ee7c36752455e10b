"""The report of one session."""

from bmiloop.readers.table.layout import plain_name
from bmiloop.report.dataset import Dataset
from bmiloop.report.decoding import panels, population
from bmiloop.report.decoding.features import Feature, find_features, find_scopes, window_ns
from bmiloop.report.decoding.population import Population, Variable
from bmiloop.report.decoding.trials import report_trials
from bmiloop.report.decoding.tuning import report_tuning
from bmiloop.report.decoding.windows import Windows, cut_windows, save_windows
from bmiloop.report.options import Options
from bmiloop.report.page import Report


def analyze(data: Dataset, options: Options, report: Report) -> None:
    scopes, features, found = find_scopes(data, options), [], {}
    with report.section("What is decoded"):
        features = find_features(data, options, scopes)
        report.say(
            "Each feature and its speed (its signed derivative), from spike counts in windows of "
            f"{window_ns(options) / 1e6:g} ms. Each is divided into up to 10 equally occupied "
            "bins, so that a decoder that knows nothing scores about 0.1. Accuracy is the "
            "probability given to the true bin, and chance is that with the spikes shifted in time."
        )
        if not options.behavior:
            report.say("The cursor runs from 0 to 1, and is never decoded from the target unit.")
    names, steps = [feature.name for feature in features], len(features) + len(scopes) / 4
    for n, feature in enumerate(features):
        with report.section(f"{feature.name} {feature.scope.words}"):
            windows = cut_windows(data, feature, window_ns(options))
            report_tuning(feature, windows, report)
            save_windows(report.folder, feature.name, windows)
            for half, variable in enumerate(population.variables_of(feature.name, names)):
                report.show_progress((n + half / 2) / steps)
                found[variable.name] = _decode(feature, variable, windows, options, report)
    if found:
        report.answer.insert(0, population.headline(found))
    for n, scope in enumerate(scopes):
        report.show_progress((len(features) + n / 4) / steps)
        with report.section(f"Trials {scope.words}"):
            report_trials(data, scope, options, report)
    if not found and report.results.get("trials"):
        report.answer = ["No behaviour was decoded; the units' modulation by trials is below."]


def _decode(
    feature: Feature, variable: Variable, windows: Windows, options: Options, report: Report
) -> Population:
    (binned,) = population.bin_sessions([windows], variable)
    found = population.study([binned], options)
    values = getattr(windows.kinematics, variable.term)
    confusion = panels.confusion_of(binned.counts, binned.labels, values)
    figure = panels.draw_population(variable, found, confusion)
    report.figure(f"decoding_{plain_name(variable.name)}", figure, panels.METHOD)
    population.record(report, variable.name, found, feature.scope.units)
    report.answer.append(
        population.describe(variable.name, feature.scope.words, found, feature.scope.units)
    )
    return found
