"""All that is asked of a population about one variable, the same for a session and for a pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis.decoding import bayes, dropping, pooling
from bmiloop.analysis.decoding.ensembles import weigh_evidence
from bmiloop.analysis.decoding.kinematics import common_bins
from bmiloop.analysis.decoding.tuning import quality
from bmiloop.arrays import Float64s
from bmiloop.results.decoding import repeatability
from bmiloop.results.decoding.windows import Windows
from bmiloop.results.numbers import Detail
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.significance import bonferroni_p

_MINORITY = 0.25  # the largest share of the units that counts as a minority
FEWEST_FOR_A_MINORITY = 8  # units
_TOP = 0.15  # the share of the units that the paper calls experts


class Variable(NamedTuple):
    """One thing that is decoded: a feature itself, or its speed."""

    name: str  # its key in results.json
    feature: str
    term: Literal["position", "speed"]


@dataclass(frozen=True)
class Population:
    """How well a variable is decoded, and by which units.

    Accuracy is the mean probability given to the true bin. A curve has the accuracy for each size
    of ensemble, from one unit up. The three verdicts are None where they cannot be told.
    """

    variable: Detail[Variable]
    accuracy: Detail[float]  # from all units; results.json has this and `chance` at its top level
    chance: Detail[bayes.Chance]
    units: list[str]
    tuned: bool | None  # the units' tuning repeats from one stretch of time to another
    decoded: bool | None  # they are tuned, and the accuracy is above chance
    minority: bool | None  # it is decoded, and a few units do better than all the rest
    fast_share: float  # of the variable's variance, that which lies within stretches
    tuning_p: float  # this and the next are corrected for the number of variables
    minority_p: float
    experts: int  # how many of the best units decode as well as all the others
    share_of_best_15_percent: float  # of the accuracy of all units
    contribution_skew: float | None  # this and the next are None if the units do not differ
    contribution_quality_r: float | None
    n_bins: int  # that the variable was divided into
    quality: Float64s  # each unit's Q: the share of held-out variance that its tuning predicts
    explained_variance: Float64s  # each unit's: like Q, but within stretches, so free of drift
    unit_p: Float64s  # of each unit's tuning, not corrected
    single_accuracy: Float64s  # each unit's, alone
    contribution: Float64s  # each unit's gain in accuracy when it joins five others
    random: dropping.Band  # the curve of units in random order
    adjusted: dropping.Band  # that of a random subset, in order of contribution
    best_first: Float64s  # in order of Q, found on the other half of the data
    worst_first: Float64s
    best_first_same_data: Float64s  # in order of Q on the same data, as in the paper
    worst_first_same_data: Float64s


def list_variables(features: Sequence[str]) -> list[Variable]:
    """List all that is decoded from these features."""
    return [variable for feature in features for variable in variables_of(feature, features)]


def variables_of(feature: str, taken: Sequence[str]) -> list[Variable]:
    """List the feature, and its speed unless a column already has that name."""
    variables = [Variable(feature, feature, "position")]
    if f"{feature}_speed" not in taken:
        variables.append(Variable(f"{feature}_speed", feature, "speed"))
    return variables


def bin_sessions(sessions: Sequence[Windows], variable: Variable) -> list[pooling.Binned]:
    """Divide the variable into equally occupied bins, the same number in every session."""
    labels = common_bins([getattr(s.kinematics, variable.term) for s in sessions])
    return [
        pooling.Binned(windows.counts(), windows.rates_hz(), own)
        for windows, own in zip(sessions, labels, strict=True)
    ]


def decode(
    variable: Variable,
    sessions: Sequence[pooling.Binned],
    units: list[str],
    n_variables: int,
    options: Options,
) -> Population:
    """Decode one of `n_variables` from the units of a session, or from those of several as one."""
    rng = np.random.default_rng(options.seed)
    n_shifts = max(options.resamples // 5, 20)  # fewer could never give p < 0.05
    if len(sessions) == 1:
        counts, _, labels = sessions[0]
        evidence = weigh_evidence(counts, labels)
        by_chance = bayes.shifted_accuracies(counts, labels, n_shifts, rng)
        random = dropping.random_curve(evidence, rng)
        # The curves use a sample of the windows, but this uses them all.
        accuracy = bayes.accuracy(bayes.held_out_posteriors(counts, labels), labels)
    else:
        evidence = pooling.pool_evidence(sessions, rng)
        by_chance = pooling.pooled_shifted_accuracies(sessions, n_shifts, rng)
        random = dropping.random_curve(evidence, rng)
        accuracy = float(random.mean[-1])
    chance = bayes.Chance.of(accuracy, by_chance)
    scores = np.concatenate([quality(s.rates_hz, s.labels) for s in sessions])
    contribution = dropping.contributions(evidence, rng)
    n_candidates = dropping.candidates_among(evidence.n_units)
    adjusted = dropping.adjusted_curve(evidence, contribution, n_candidates, rng)
    best_first, worst_first = pooling.cross_ranked_curves(sessions, rng)
    best_first_same_data, worst_first_same_data = dropping.ranked_curves(evidence, scores)

    experts = dropping.experts_needed(best_first, worst_first)

    # Accuracy and Q both gain from drift if the variable has a trend, so neither decides alone.
    n_shifts = repeatability.count_shifts(options, n_variables)
    repeats = repeatability.join(
        [repeatability.measure_repeatability(s.counts, s.labels, n_shifts, rng) for s in sessions]
    )
    fast_share = repeatability.fast_share([s.labels for s in sessions])
    tuned = decoded = minority = None
    tuning_p, minority_p, unit_p = np.nan, np.nan, np.full(len(units), np.nan)
    if fast_share >= repeatability.LEAST_FAST_SHARE:
        tuning_p, unit_p = bonferroni_p(repeats.p, n_variables), repeats.unit_p
        tuned = tuning_p < ALPHA
        decoded = tuned and chance.p < ALPHA
    if decoded and len(units) >= FEWEST_FOR_A_MINORITY:
        n_best = int(_MINORITY * len(units))
        p = repeatability.minority_p(repeats.curves, n_best)
        minority_p = bonferroni_p(p, n_variables)
        minority = experts <= n_best and minority_p < ALPHA

    n_top = max(round(_TOP * len(units)), 1)
    varied = np.ptp(contribution) > 1e-6 and np.ptp(scores) > 0
    return Population(
        variable=variable,
        accuracy=accuracy,
        chance=chance,
        units=units,
        tuned=tuned,
        decoded=decoded,
        minority=minority,
        fast_share=fast_share,
        tuning_p=tuning_p,
        minority_p=minority_p,
        experts=experts,
        share_of_best_15_percent=float(best_first[n_top - 1] / best_first[-1]),
        contribution_skew=stats.skew(contribution) if varied else None,
        contribution_quality_r=np.corrcoef(contribution, scores)[0, 1] if varied else None,
        n_bins=evidence.n_bins,
        quality=scores,
        explained_variance=repeatability.explained_variance(repeats.curves),
        unit_p=unit_p,
        single_accuracy=dropping.single_accuracies(evidence),
        contribution=contribution,
        random=random,
        adjusted=adjusted,
        best_first=best_first,
        worst_first=worst_first,
        best_first_same_data=best_first_same_data,
        worst_first_same_data=worst_first_same_data,
    )


def population_entries(populations: Sequence[Population]) -> dict[str, dict[str, object]]:
    """Give the keys of results.json that have a value for each variable."""
    return {
        "accuracy": {each.variable.name: each.accuracy for each in populations},
        "chance": {each.variable.name: each.chance for each in populations},
        "variables": {each.variable.name: each for each in populations},
    }
