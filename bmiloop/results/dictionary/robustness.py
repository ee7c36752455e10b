"""Does the paper's convergence rest on how it was estimated? Figures 6E-F and 7B-D."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis.dictionary.distance import convergence_percent, kl_bits
from bmiloop.results.dictionary.distances import ToTask, distances_to_task
from bmiloop.results.dictionary.firing import measure_firing
from bmiloop.results.dictionary.study import Study, keep_units
from bmiloop.results.dictionary.trace import BinSizes, vary_bin_size

MOST_UNITS = 15  # the paper's: few enough that every possible word can be given a prior
_KL_REPEATS = 20


@dataclass(frozen=True)
class Robustness:
    """The paper's checks. Every convergence is by the KL divergence, in percent."""

    kl_mean: float  # over repeats of the estimate, which is random, with all the tested units
    kl_sd: float
    few_units: list[str]  # that the rest is of: those whose rates vary least between the epochs
    to_task: ToTask
    by_bin: BinSizes
    kl: float  # with a prior for the words that were seen, as everywhere else
    kl_full_prior: float  # with a prior for every possible word


def check_robustness(study: Study) -> Robustness:
    """Estimate the convergence again and again, then with few units, and with the full prior."""
    rng = np.random.default_rng(study.options.seed)
    repeats = [_kl_convergence(study, rng) for _ in range(_KL_REPEATS)]
    rates_hz = np.array(list(measure_firing(study).rates_hz.values()))
    mean_hz = rates_hz.mean(axis=0)
    variation = rates_hz.std(axis=0) / np.where(mean_hz > 0, mean_hz, np.nan)  # NaN sorts last
    few = keep_units(study, np.argsort(variation, kind="stable")[:MOST_UNITS].tolist())
    to_task = distances_to_task(few, few.roles().task)
    return Robustness(
        kl_mean=float(np.mean(repeats)),
        kl_sd=float(np.std(repeats, ddof=1)),
        few_units=few.units,
        to_task=to_task,
        by_bin=vary_bin_size(few),
        kl=float(convergence_percent(*to_task.kl_bits_per_s)),
        kl_full_prior=_kl_convergence(few, rng, 2 ** len(few.units)),
    )


def _kl_convergence(study: Study, rng: np.random.Generator, n_words: int | None = None) -> float:
    before, task, after = map(study.counts, study.roles())
    old, new = (kl_bits(rest, task, rng, n_words) for rest in (before, after))
    return float(convergence_percent(old, new))
