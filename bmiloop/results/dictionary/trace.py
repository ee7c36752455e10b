"""The paper's measures of change from rest to rest, and of its direction: Figures 3, 6 and 7A.

Drift passes their tests, so the verdict comes from `drift.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bmiloop.analysis.dictionary.distance import (
    bootstrap_distances,
    convergence_percent,
    exchanged_counts,
    hellinger,
)
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.results.dictionary.distances import (
    ToTask,
    distances_to_task,
    hellinger_between,
    kl_between,
    kl_bits_per_s,
)
from bmiloop.results.dictionary.epochs import TRIALS
from bmiloop.results.dictionary.study import BIN_SIZES_MS, Roles, Study, count_words
from bmiloop.results.numbers import Detail

_KL_WORDS = 1e6  # over all bootstraps of an epoch: about a second's work


class Baseline(NamedTuple):
    """The paper's baseline: the distance between two resamples of one epoch's words."""

    mean: float
    low: float  # the 2.5th percentile
    high: float  # the 97.5th
    resamples: int


class Baselines(NamedTuple):
    """One epoch's baseline by each measure of distance."""

    hellinger: Baseline
    kl_bits_per_s: Baseline


@dataclass(frozen=True)
class Change:
    """The distance from the epoch before the task to the epoch after it."""

    hellinger: float
    chance: float  # the mean when stretches of the two are exchanged at random
    p: float
    kl_bits_per_s: float
    bootstrap: dict[str, Baselines]  # by epoch
    null: Detail[Float64s]  # the distance in each exchange


class Scores(NamedTuple):
    """Convergence in percent, by each measure of distance."""

    hellinger: float
    kl: float


@dataclass(frozen=True)
class Convergence:
    """How much nearer the task is to the later epoch than to the earlier, in percent."""

    hellinger: float
    kl: float
    chance: float  # the mean when stretches of the two epochs are exchanged at random
    p: float  # two-sided
    all_trials: Scores | None  # with every trial as the task, and not only those after learning
    to_task: ToTask
    null: Detail[Float64s]  # the convergence in each exchange


@dataclass(frozen=True)
class Trace:
    """How the words changed from the epoch before the task to the epoch after it."""

    roles: Roles
    change: Change
    convergence: Convergence
    counts: Detail[Int64s]  # (2, word): before and after
    coactive: Detail[Bools]  # for each word


@dataclass(frozen=True)
class BinSizes:
    """The distances from the task to the epochs before and after it, at each bin size."""

    bin_ms: tuple[int, ...]
    hellinger: dict[str, dict[str, list[float]]]  # by the task's label, and then the epoch's
    convergence: Detail[dict[str, Float64s]]  # in percent, by the task's label
    roles: Detail[Roles]


def find_trace(study: Study) -> Trace:
    """Test the change from before the task to after it, and the direction of that change."""
    before, task, after = roles = study.roles()
    null_change, null_score = _exchange_rests(study)
    apart = hellinger_between(study, before, after)
    change = Change(
        hellinger=apart,
        chance=null_change.mean(),
        p=share_as_large(apart, null_change),
        kl_bits_per_s=kl_between(study, before, after),
        bootstrap={label: _bootstrap(study, label) for label in (before, after)},
        null=null_change,
    )
    to_tasks = {n: distances_to_task(study, n) for n in (task, TRIALS) if n in study.epochs}
    scores = {
        label: Scores._make(float(convergence_percent(*pair)) for pair in distances)
        for label, distances in to_tasks.items()
    }
    score = scores[task].hellinger
    tails = share_as_large(score, null_score), share_as_large(-score, -null_score)
    convergence = Convergence(
        hellinger=score,
        kl=scores[task].kl,
        chance=null_score.mean(),
        p=float(np.minimum(2 * min(tails), 1)),
        all_trials=scores.get(TRIALS),
        to_task=to_tasks[task],
        null=null_score,
    )
    return Trace(
        roles=roles,
        change=change,
        convergence=convergence,
        counts=np.array([study.counts(before), study.counts(after)]),
        coactive=study.coactive,
    )


def vary_bin_size(study: Study) -> BinSizes:
    """Count the words again at each of the paper's bin sizes."""
    before, task, after = roles = study.roles()
    tasks = [label for label in dict.fromkeys((task, TRIALS)) if label in study.epochs]
    spans = [study.epochs[label].spans for label in (before, after, *tasks)]
    distances: dict[str, dict[str, list[float]]] = {t: {before: [], after: []} for t in tasks}
    for size_ms in BIN_SIZES_MS:
        old, new, *others = count_words(study.trains, spans, size_ms).counts
        for label, counts in zip(tasks, others, strict=True):
            distances[label][before].append(hellinger(counts, old))
            distances[label][after].append(hellinger(counts, new))
    convergence = {t: convergence_percent(to[before], to[after]) for t, to in distances.items()}
    return BinSizes(BIN_SIZES_MS, distances, convergence, roles)


def _exchange_rests(study: Study) -> tuple[Float64s, Float64s]:
    """Deal stretches of the two rests out at random. Give each deal's distance and convergence."""
    before, task, after = study.roles()
    # Words that neither rest has can share one cell, which spares most of the work.
    at_rest = study.counts(before) + study.counts(after) > 0
    cell = np.cumsum(at_rest, dtype=np.int32) - 1
    in_task = np.append(study.counts(task)[at_rest], study.counts(task)[~at_rest].sum())
    first, second = cell[study.indices(before)], cell[study.indices(after)]
    deals = exchanged_counts(first, second, len(in_task), study.repeats(1), study.rng)
    change, old, new = np.transpose(
        [(hellinger(a, b), hellinger(in_task, a), hellinger(in_task, b)) for a, b in deals]
    )
    return change, convergence_percent(old, new)


def _bootstrap(study: Study, label: str) -> Baselines:
    counts = study.counts(label)
    n = study.repeats(0.1, _KL_WORDS / np.count_nonzero(counts))

    def baseline(distance: Callable[[Int64s, Int64s], float]) -> Baseline:
        values = bootstrap_distances(counts, distance, n, study.rng)
        low, high = np.percentile(values, (2.5, 97.5))
        return Baseline(values.mean(), low, high, n)

    kl = partial(kl_bits_per_s, bin_ms=study.bin_ms, rng=study.rng)
    return Baselines(baseline(hellinger), baseline(kl))
