"""The distances between the word distributions of a study's epochs."""

from typing import NamedTuple

import numpy as np

from bmiloop.analysis.dictionary.distance import hellinger, kl_bits
from bmiloop.arrays import Int64s
from bmiloop.results.dictionary.study import MOSTLY_RARE, Study

_MOST_KL_EPOCHS = 8  # the estimate is slow, and the number of pairs grows as the square


class FromRests(NamedTuple):
    """The distance of each rest from the task."""

    before: float
    after: float


class ToTask(NamedTuple):
    """The rests' distances from the task, by each measure."""

    hellinger: FromRests
    kl_bits_per_s: FromRests


def distances_to_task(study: Study, task: str) -> ToTask:
    """Give the distances of both rests from the epoch with this label."""
    before, _, after = study.roles()
    return ToTask._make(
        FromRests(distance(study, before, task), distance(study, after, task))
        for distance in (hellinger_between, kl_between)
    )


def hellinger_between(study: Study, a: str, b: str) -> float:
    """Give the Hellinger distance between two epochs."""
    return hellinger(study.counts(a), study.counts(b))


def kl_between(study: Study, a: str, b: str) -> float:
    """Give the KL divergence of epoch `a` from epoch `b`, in bits a second."""
    # The estimate is random. Seeding it afresh gives a pair the same value wherever it is shown.
    rng = np.random.default_rng(study.options.seed)
    return kl_bits_per_s(study.counts(a), study.counts(b), study.bin_ms, rng)


def kl_bits_per_s(p: Int64s, q: Int64s, bin_ms: float, rng: np.random.Generator) -> float:
    """Give the KL divergence between two sets of word counts, in bits a second."""
    return kl_bits(p, q, rng) * 1000 / bin_ms


def hellinger_table(study: Study) -> dict[str, dict[str, float]]:
    """Give the distance from each epoch to each."""
    return {a: {b: hellinger_between(study, a, b) for b in study.epochs} for a in study.epochs}


def kl_table(study: Study) -> dict[str, dict[str, float]] | None:
    """Give the divergence of each epoch from each other, or None if most words are rare.

    With so few repeats, the estimate would reflect its prior and not the data.
    """
    if study.rarity() > MOSTLY_RARE:
        return None
    labels = list(study.epochs) if len(study.epochs) <= _MOST_KL_EPOCHS else study.main_labels()
    return {a: {b: kl_between(study, a, b) for b in labels if b != a} for a in labels}
