"""Whether units fire together more than by chance: Figure 2."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.surrogates import shuffle_intervals
from bmiloop.analysis.dictionary.words import active_units, binary_words
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dictionary.study import BIN_SIZES_MS, Study
from bmiloop.results.numbers import Detail


@dataclass(frozen=True)
class CoactiveShares:
    """The share of an epoch's bins in which two or more units fire, at each bin size."""

    share: Float64s
    shuffled: Float64s  # the mean with each unit's intervals shuffled; NaN if that is 0
    shuffled_sd: Float64s
    ratio: Detail[Float64s]  # of the share to `shuffled`
    least_ratio: Detail[Float64s]  # the range of the same ratio among the shuffles
    most_ratio: Detail[Float64s]


@dataclass(frozen=True)
class Coactivation:
    """How much more often units fire together than independent units would."""

    bin_ms: list[float]
    epochs: dict[str, CoactiveShares]
    own_bin_ms: Detail[float]  # the one that the rest of the analysis uses
    n_shuffles: Detail[int]


def measure_coactivation(study: Study) -> Coactivation:
    """Compare each main epoch with shuffles of every unit's intervals between spikes."""
    if not study.coactive.any():
        raise NotEnoughData("no two units ever fire in the same bin.")
    sizes_ms = sorted({*BIN_SIZES_MS, study.bin_ms})
    n_shuffles = study.repeats(0.02)
    epochs = {}
    for label in study.main_labels():
        spans = study.epochs[label].spans
        share = _coactive_shares(study.trains, spans, sizes_ms)
        surrogates = (shuffle_intervals(study.trains, spans, study.rng) for _ in range(n_shuffles))
        null = np.array([_coactive_shares(trains, spans, sizes_ms) for trains in surrogates])
        chance = np.where(null.any(axis=0), null.mean(axis=0), np.nan)
        epochs[label] = CoactiveShares(
            share=share,
            shuffled=chance,
            shuffled_sd=null.std(axis=0, ddof=1),
            ratio=share / chance,
            least_ratio=null.min(axis=0) / chance,
            most_ratio=null.max(axis=0) / chance,
        )
    return Coactivation(sizes_ms, epochs, study.bin_ms, n_shuffles)


def _coactive_shares(trains: list[Int64s], spans: Spans, sizes_ms: list[float]) -> Float64s:
    words = (binary_words(trains, spans, round(size * NS_PER_MS)) for size in sizes_ms)
    return np.array([np.mean(active_units(each) >= 2) for each in words])
