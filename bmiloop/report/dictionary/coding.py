"""A session's co-activation words: their change, against outcome and against position."""

from typing import Any

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.coding import (
    normalised_change,
    outcome_prediction,
    position_quartiles,
)
from bmiloop.analysis.dictionary.words import as_raster, bin_centres_ns, bins_per_span
from bmiloop.arrays import Int64s
from bmiloop.report.dictionary.design import TRIALS, duration_s
from bmiloop.report.dictionary.relations import draw_outcome, draw_position
from bmiloop.report.dictionary.study import Study
from bmiloop.report.page import Report

_MOST_WORDS = 1000  # of many units, the others come too seldom to say anything
_FEWEST_OF_AN_OUTCOME = 3


def relate_outcome(study: Study, report: Report) -> None:
    chosen, words = _choose_words(study, report)
    seconds = np.array([duration_s(spans) for spans in study.trial_spans])
    good = study.conduct.rewarded
    if study.conduct.conditioning:
        good = good & (seconds < np.median(seconds))
        report.say("A BMI trial counts as correct if it is rewarded sooner than the median trial.")
    if min(good.sum(), (~good).sum()) < _FEWEST_OF_AN_OUTCOME:
        raise NotEnoughData(
            f"{good.sum()} of the {len(good)} trials are correct, and this needs "
            f"{_FEWEST_OF_AN_OUTCOME} of each outcome."
        )
    ends = np.cumsum([bins_per_span(spans, study.bin_ns).sum() for spans in study.trial_spans])
    n_words, trials = len(study.coactive), np.split(study.indices(TRIALS), ends[:-1])
    counts = np.array([np.bincount(trial, minlength=n_words)[chosen] for trial in trials])
    words["prediction"] = outcome_prediction(counts / seconds[:, None], good)
    draw_outcome([words], study.options, study.rng, report)
    names = np.array(study.units)
    raster = as_raster(study.dictionary.words[chosen], len(names))
    report.table(
        "coactivation_words",
        ["units", "count_in_trials", "change", "prediction"],
        zip(
            (" + ".join(names[row]) for row in raster),
            *(words[key] for key in ("count", "change", "prediction")),
            strict=True,
        ),
        show=False,
    )


def relate_position(study: Study, report: Report) -> None:
    if study.track is None:
        raise NotEnoughData("there is no position. Give --behavior, and its column as --feature.")
    chosen, words = _choose_words(study, report)
    positions = study.track.at(bin_centres_ns(study.epochs[TRIALS].spans, study.bin_ns))
    known = positions[np.isfinite(positions)]
    if not (len(known) and np.ptp(known)):
        raise NotEnoughData(f"{study.track.name} is missing or constant during the trials.")
    shares = (positions - known.min()) / np.ptp(known)
    words["quartiles"] = position_quartiles(study.indices(TRIALS), shares, chosen)
    words |= {"position": study.track.name, "zone": study.track.zone}
    if not study.options.behavior:
        report.say(
            "The cursor shows the target's rate, so words with the target in them come when it is "
            "high, with or without learning. The zone is the last fifth of the way to reward."
        )
    draw_position([words], study.options, study.rng, report)


def _choose_words(study: Study, report: Report) -> tuple[Int64s, dict[str, Any]]:
    """The trials' commonest co-activations, and their entry in the results, for cohorts to pool."""
    before, _, after = study.roles()
    study.require_trials()
    counts = study.counts(TRIALS) * study.coactive
    chosen = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_WORDS)]
    if not len(chosen):
        raise NotEnoughData("the trials have no co-activations. Use a longer bin or more units.")
    change = normalised_change(study.counts(before), study.counts(after), chosen)
    words = {"count": counts[chosen], "change": change}
    return chosen, report.results.setdefault("coactivation_words", words)
