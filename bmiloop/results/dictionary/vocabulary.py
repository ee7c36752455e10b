"""What words there are, and whether units fire together more than by chance: Figure 2."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.surrogates import shuffle_intervals
from bmiloop.analysis.dictionary.words import active_units, binary_words, unique_to_epoch
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dictionary.distances import hellinger_table, kl_table
from bmiloop.results.dictionary.epochs import duration_s
from bmiloop.results.dictionary.study import BIN_SIZES_MS, MANY_RARE, Study
from bmiloop.results.numbers import Detail, IfKnown


@dataclass(frozen=True)
class WordCounts:
    """The size of one epoch's vocabulary."""

    seconds: float
    bins: int
    coactive_bins: int  # in which two or more units fired
    distinct: int  # words
    seen_once: int
    unique: int | None  # words that neither other main epoch has; None if it is not a main epoch


@dataclass(frozen=True)
class Vocabulary:
    """The words of all units in every epoch, and the distances between the epochs."""

    bin_ms: float
    units: int
    words: dict[str, WordCounts]  # by epoch
    distinct_words: int  # in the main epochs together
    hellinger: dict[str, dict[str, float]]  # from each epoch to each
    kl_bits_per_s: IfKnown[dict[str, dict[str, float]]]  # None if most words are rare
    tested_units: list[str]  # that the other parts use: all, or fewer if most words are rare
    main_labels: Detail[list[str]]
    empty: Detail[list[str]]  # the epochs that were left out for having no spikes
    has_rests: Detail[bool]  # whether there are epochs before and after a task
    rarity: Detail[float]  # see `Study.rarity`
    tested_rarity: Detail[float]

    @property
    def many_are_rare(self) -> bool:
        """Whether so many words come only once that identical activity gives large distances."""
        return self.rarity > MANY_RARE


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


def describe_words(whole: Study, tested: Study) -> Vocabulary:
    """Count the words of the whole population. `tested` is the study that the tests will use."""
    labels = whole.main_labels()
    # Compare the main epochs only. Another may overlap them, as a task block holds its trials, and
    # then no word would be unique.
    main_counts = np.array([whole.counts(label) for label in labels])
    unique = dict(zip(labels, unique_to_epoch(main_counts).tolist(), strict=True))
    words = {}
    for label, epoch in whole.epochs.items():
        counts = whole.counts(label)
        words[label] = WordCounts(
            seconds=duration_s(epoch.spans),
            bins=int(counts.sum()),
            coactive_bins=int(counts[whole.coactive].sum()),
            distinct=int(np.count_nonzero(counts)),
            seen_once=int(np.count_nonzero(counts == 1)),
            unique=unique.get(label),
        )
    return Vocabulary(
        bin_ms=whole.bin_ms,
        units=len(whole.units),
        words=words,
        distinct_words=int(main_counts.any(axis=0).sum()),
        hellinger=hellinger_table(whole),
        kl_bits_per_s=kl_table(whole),
        tested_units=tested.units,
        main_labels=labels,
        empty=whole.empty,
        has_rests=whole.rests is not None,
        rarity=whole.rarity(),
        tested_rarity=tested.rarity(),
    )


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
