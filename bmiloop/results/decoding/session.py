"""The decoding of one session: its parts, in order."""

from dataclasses import dataclass

from typing_extensions import override

from bmiloop.analysis.decoding import bayes
from bmiloop.arrays import Float64s
from bmiloop.results.dataset import Dataset
from bmiloop.results.decoding.claims import list_claims, population_claims
from bmiloop.results.decoding.features import Feature, Scope, find_features, find_scopes, window_ns
from bmiloop.results.decoding.population import (
    Population,
    Variable,
    bin_sessions,
    decode,
    list_variables,
    population_entries,
    variables_of,
)
from bmiloop.results.decoding.time_course import TimeCourses, measure_time_courses
from bmiloop.results.decoding.trials import TrialTuning, tune_to_trials
from bmiloop.results.decoding.tuning import Tuning, bin_medians, measure_tuning
from bmiloop.results.decoding.windows import Windows, cut_windows
from bmiloop.results.jobs import Progress, ignore_progress
from bmiloop.results.numbers import Claims, Results
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, Skipped, attempt, try_part


@dataclass(frozen=True)
class Decoding:
    """One variable, decoded from one session."""

    population: Population
    confusion: Float64s  # (true bin, decoded bin): the mean probability
    bin_medians: Float64s


@dataclass(frozen=True)
class FeatureDecoding:
    """The units' tuning to one feature, and the decoding of the feature and of its speed."""

    feature: Feature
    windows: Windows
    tuning: Tuning
    time_courses: TimeCourses | None  # None without trials
    decodings: list[Decoding]
    unfinished: Skipped | None  # why a variable is lacking, as when the speed is constant


@dataclass(frozen=True)
class DecodingResults(Results):
    """Which units carry a session's behaviour, and how they follow its trials."""

    options: Options
    chosen: Part[list[Feature]]
    features: list[Part[FeatureDecoding]]
    scopes: list[Scope]
    trials: list[Part[TrialTuning]]  # one for each scope

    @property
    def decoded_features(self) -> list[FeatureDecoding]:
        """The features that were not skipped."""
        return [part.found for part in self.features if part.found]

    @property
    def windows(self) -> dict[str, Windows]:
        """Each feature's windows, which a cohort pools."""
        return {each.feature.name: each.windows for each in self.decoded_features}

    @property
    def populations(self) -> list[Population]:
        """The variables that were not skipped."""
        return [each.population for found in self.decoded_features for each in found.decodings]

    def classes_in(self, scope: str) -> dict[str, str]:
        """Give the class of each unit whose phasic tuning curve was classed in this scope."""
        found = (part.found for part in self.trials if part.found)
        return next((each.class_of for each in found if each.scope.name == scope), {})

    @override
    def claims(self) -> Claims:
        variables = list_variables([feature.name for feature in self.chosen.found or []])
        modulated = {p.found.scope.name: p.found.modulated for p in self.trials if p.found}
        return {
            **population_claims(variables, self.populations),
            **list_claims("modulated", [scope.name for scope in self.scopes], modulated),
        }

    @override
    def entries(self) -> dict[str, object]:
        features = self.decoded_features
        entries: dict[str, object] = {
            "quality": {each.feature.name: each.tuning.quality for each in features},
            "scope": {each.feature.name: each.feature.scope.name for each in features},
            **population_entries(self.populations),
            "trials": {p.found.scope.name: p.found.entry() for p in self.trials if p.found},
        }
        return {key: value for key, value in entries.items() if value}


def analyze(
    data: Dataset, options: Options, on_progress: Progress = ignore_progress
) -> DecodingResults:
    """Decode each feature and its speed, and find the units' tuning to the trials."""
    scopes = find_scopes(data, options)
    chosen = try_part("What is decoded", find_features, data, options, scopes)
    features = chosen.found or []
    names = [feature.name for feature in features]
    decoded = []
    for feature in features:
        title = f"{feature.name} {feature.scope.words}"
        decoded.append(try_part(title, _decode_feature, data, feature, names, options))
        on_progress(len(decoded) / (len(features) + len(scopes) / 4))  # trials are quicker
    trials = [
        try_part(f"Trials {scope.words}", tune_to_trials, data, scope, len(scopes), options)
        for scope in scopes
    ]
    return DecodingResults(options, chosen, decoded, scopes, trials)


def _decode_feature(
    data: Dataset, feature: Feature, all_names: list[str], options: Options
) -> FeatureDecoding:
    windows = cut_windows(data, feature, window_ns(options))
    tuning = measure_tuning(windows)
    courses = measure_time_courses(data.trials, windows, tuning)
    units, n_variables = feature.scope.units, len(list_variables(all_names))
    decodings: list[Decoding] = []
    for variable in variables_of(feature.name, all_names):
        found = attempt(_decode_variable, variable, windows, units, n_variables, options)
        if isinstance(found, Skipped):
            return FeatureDecoding(feature, windows, tuning, courses, decodings, found)
        decodings.append(found)
    return FeatureDecoding(feature, windows, tuning, courses, decodings, None)


def _decode_variable(
    variable: Variable, windows: Windows, units: list[str], n_variables: int, options: Options
) -> Decoding:
    (binned,) = bin_sessions([windows], variable)
    posteriors = bayes.held_out_posteriors(binned.counts, binned.labels)
    return Decoding(
        decode(variable, [binned], units, n_variables, options),
        bayes.confusion(posteriors, binned.labels),
        bin_medians(getattr(windows.kinematics, variable.term), binned.labels),
    )
