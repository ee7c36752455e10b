"""The dictionary of one session: its parts, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from typing_extensions import override

from bmiloop.results.dataset import Dataset
from bmiloop.results.dictionary.behaviour import Behaviour, Performance, measure_performance
from bmiloop.results.dictionary.coactivation import Coactivation, measure_coactivation
from bmiloop.results.dictionary.coding import (
    OutcomeCoding,
    PositionCoding,
    code_outcome,
    code_position,
)
from bmiloop.results.dictionary.drift import SESSION_CLAIMS, BeyondDrift, compare_with_drift
from bmiloop.results.dictionary.firing import Firing, measure_firing
from bmiloop.results.dictionary.raster import RasterModels, compare_models
from bmiloop.results.dictionary.robustness import Robustness, check_robustness
from bmiloop.results.dictionary.study import Study, narrow, prepare
from bmiloop.results.dictionary.trace import BinSizes, Trace, find_trace, vary_bin_size
from bmiloop.results.dictionary.vocabulary import Vocabulary, describe_words
from bmiloop.results.jobs import Progress, ignore_progress
from bmiloop.results.numbers import Claims, Results, plain
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, Skipped, attempt, try_part

T = TypeVar("T")

_WORDS_TITLE = "The words"
DRIFT_TITLE = "Is there a trace, beyond drift?"
OUTCOME_TITLE = "Do the words that changed predict the outcome?"
POSITION_TITLE = "Where do the words that changed occur?"


@dataclass(frozen=True)
class Findings:
    """The parts that can be tried once the words have been counted."""

    behaviour: Behaviour
    performance: Part[Performance]
    beyond_drift: Part[BeyondDrift]
    trace: Part[Trace]
    bin_sizes: Part[BinSizes]
    robustness: Part[Robustness]
    coactivation: Part[Coactivation]
    firing: Part[Firing]
    raster: Part[RasterModels]
    outcome: Part[OutcomeCoding]
    position: Part[PositionCoding]


@dataclass(frozen=True)
class DictionaryResults(Results):
    """Whether the task changed which units fire together at rest."""

    vocabulary: Part[Vocabulary]
    findings: Findings | None  # None if there were no words to count

    @override
    def claims(self) -> Claims:
        found = self.findings.beyond_drift.found if self.findings else None
        return found.claims() if found else dict.fromkeys(SESSION_CLAIMS)

    @override
    def entries(self) -> dict[str, object]:
        if (found := self.findings) is None:
            return {}
        entries: dict[str, object] = plain(self.vocabulary.result)
        entries |= {"behaviour": found.behaviour, "beyond_drift": found.beyond_drift}
        if trace := found.trace.found:
            entries |= plain(trace)
        entries |= {"by_bin": found.bin_sizes, "coactivation": found.coactivation}
        entries |= {"robustness": found.robustness, "firing": found.firing}
        if raster := found.raster.found:
            entries["raster_model"] = raster.epochs
        words: dict[str, object] = {}
        if outcome := found.outcome.found:
            entries |= {"coactivation_words": words, "outcome": outcome.trend}
            words |= plain(outcome.words)
        if position := found.position.found:
            entries["position"] = position.overlap
            words |= plain(position.words)
        return entries


def analyze(
    data: Dataset, options: Options, on_progress: Progress = ignore_progress
) -> DictionaryResults:
    """Count the words of every epoch, and look for a trace of the task in them."""
    whole = attempt(prepare, data, options)
    if isinstance(whole, Skipped):
        return DictionaryResults(Part(_WORDS_TITLE, whole), None)
    study = narrow(whole)
    vocabulary = Part(_WORDS_TITLE, describe_words(whole, study))

    def part(title: str, compute: Callable[[Study], T], done: float) -> Part[T]:
        found = try_part(title, compute, study)
        on_progress(done)
        return found

    findings = Findings(
        study.behaviour,
        part("Learning, or a stable strategy?", _performance, 0.2),
        part(DRIFT_TITLE, compare_with_drift, 0.25),
        part("Did the words change, and towards the task?", find_trace, 0.4),
        part("Other bin sizes", vary_bin_size, 0.5),
        part("Other estimates", check_robustness, 0.55),
        part("Do units fire together?", measure_coactivation, 0.6),
        part("Rates", measure_firing, 0.6),
        part("Is it more than rates?", compare_models, 0.8),
        part(OUTCOME_TITLE, code_outcome, 0.9),
        part(POSITION_TITLE, code_position, 1.0),
    )
    return DictionaryResults(vocabulary, findings)


def _performance(study: Study) -> Performance:
    study.require_trials()
    return measure_performance(study.behaviour)
