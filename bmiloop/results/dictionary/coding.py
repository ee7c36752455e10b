"""A session's co-activation words: their change, against outcome and against position."""

from dataclasses import dataclass, replace

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.coding import (
    normalised_change,
    outcome_prediction,
    position_quartiles,
)
from bmiloop.analysis.dictionary.words import as_raster, bin_centres_ns, bins_per_span
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dictionary.epochs import TRIALS, duration_s
from bmiloop.results.dictionary.relations import (
    CoactivationWords,
    OutcomeTrend,
    ZoneOverlap,
    relate_to_outcome,
    relate_to_position,
)
from bmiloop.results.dictionary.study import Study
from bmiloop.results.parts import Skipped, attempt

_MOST_WORDS = 1000  # with many units there are more, but they come too seldom to say anything
_FEWEST_OF_AN_OUTCOME = 3


@dataclass(frozen=True)
class OutcomeCoding:
    """The words with how well each predicts a trial's outcome, and the test of Figure 4."""

    words: CoactivationWords
    units: list[list[str]]  # that fire in each word
    is_by_speed: bool  # BMI trials all end in reward, so the quicker half count as correct
    trend: OutcomeTrend | Skipped


@dataclass(frozen=True)
class PositionCoding:
    """The words with where each occurs, and the test of Figure 5."""

    words: CoactivationWords
    is_cursor: bool  # the position is the session's cursor, and not a column of --behavior
    overlap: ZoneOverlap | Skipped


def code_outcome(study: Study) -> OutcomeCoding:
    """Find whether the words that predict a trial's outcome changed more."""
    chosen, words = _choose_words(study)
    names = np.array(study.units)
    units = [names[row].tolist() for row in as_raster(study.dictionary.words[chosen], len(names))]
    prediction = attempt(_predict_outcome, study, chosen)
    if isinstance(prediction, Skipped):
        return OutcomeCoding(words, units, study.behaviour.is_conditioning, prediction)
    words = replace(words, prediction=prediction)
    trend = attempt(relate_to_outcome, [words], study.options, study.rng)
    return OutcomeCoding(words, units, study.behaviour.is_conditioning, trend)


def code_position(study: Study) -> PositionCoding:
    """Find whether the words that occur in the zone changed more."""
    if study.track is None:
        raise NotEnoughData("there is no position. Give --behavior, and its column as --feature.")
    chosen, words = _choose_words(study)
    positions = study.track.at(bin_centres_ns(study.epochs[TRIALS].spans, study.bin_ns))
    known = positions[np.isfinite(positions)]
    if not (len(known) and np.ptp(known)):
        raise NotEnoughData(f"{study.track.name} is missing or constant during the trials.")
    shares = (positions - known.min()) / np.ptp(known)
    quartiles = position_quartiles(study.indices(TRIALS), shares, chosen)
    words = replace(words, quartiles=quartiles, position=study.track.name, zone=study.track.zone)
    overlap = attempt(relate_to_position, [words], study.options, study.rng)
    return PositionCoding(words, not study.options.behavior, overlap)


def _predict_outcome(study: Study, chosen: Int64s) -> Float64s:
    seconds = np.array([duration_s(spans) for spans in study.trial_spans])
    good = study.behaviour.rewarded
    if study.behaviour.is_conditioning:
        good = good & (seconds < np.median(seconds))
    if min(good.sum(), (~good).sum()) < _FEWEST_OF_AN_OUTCOME:
        raise NotEnoughData(
            f"{good.sum()} of the {len(good)} trials are correct, and this needs "
            f"{_FEWEST_OF_AN_OUTCOME} of each outcome."
        )
    ends = np.cumsum([bins_per_span(spans, study.bin_ns).sum() for spans in study.trial_spans])
    trials = np.split(study.indices(TRIALS), ends[:-1])
    counts = np.array([np.bincount(t, minlength=len(study.coactive))[chosen] for t in trials])
    return outcome_prediction(counts / seconds[:, None], good)


def _choose_words(study: Study) -> tuple[Int64s, CoactivationWords]:
    """Give the trials' commonest co-activations: their places in the dictionary, and their data."""
    before, _, after = study.roles()
    study.require_trials()
    counts = np.where(study.coactive, study.counts(TRIALS), 0)
    chosen = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_WORDS)]
    if not len(chosen):
        raise NotEnoughData("the trials have no co-activations. Use a longer bin or more units.")
    change = normalised_change(study.counts(before), study.counts(after), chosen)
    return chosen, CoactivationWords(counts[chosen], change)
