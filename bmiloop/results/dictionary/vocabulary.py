"""What words each epoch has, and how far apart the epochs are."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis.dictionary.words import unique_to_epoch
from bmiloop.results.dictionary.distances import hellinger_table, kl_table
from bmiloop.results.dictionary.epochs import duration_s
from bmiloop.results.dictionary.study import MANY_RARE, Study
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
