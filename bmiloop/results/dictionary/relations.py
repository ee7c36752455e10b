"""Figures 4 and 5, from the co-activation words of one session or of several, pooled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.coding import (
    FEWEST_BINS,
    Trend,
    change_with_position,
    change_with_prediction,
    like_counts,
)
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.numbers import Detail, IfKnown, Numbers
from bmiloop.results.options import Options

_WORDS_PER_BIN = 20, 50, 100  # the paper's range
_PERMUTATIONS_PER_RESAMPLE = 5


@dataclass(frozen=True)
class CoactivationWords:
    """The commonest words of a session's trials in which two or more units fire."""

    count: Int64s  # in the trials
    change: Float64s  # from before the task to after it, as a share of the largest change
    prediction: IfKnown[Float64s] = None  # of a trial's outcome, as the area under the ROC curve
    quartiles: IfKnown[Float64s] = None  # (word, 3): of position, as shares of its range
    position: IfKnown[str] = None  # the name of the position
    zone: IfKnown[tuple[float, float]] = None  # as shares of its range

    @classmethod
    def from_numbers(cls, stored: Numbers) -> "CoactivationWords":
        """Read them back from a session's results.json."""
        prediction, quartiles = (
            np.array(stored[key], float) if key in stored else None
            for key in ("prediction", "quartiles")
        )
        return cls(
            np.array(stored["count"]),
            np.array(stored["change"], float),
            prediction,
            quartiles,
            stored.get("position"),
            stored.get("zone"),
        )


@dataclass(frozen=True)
class TrendTest:
    """The correlation, over bins of words, between predicting the outcome and changing."""

    r: float
    p: float  # from permutations among equally common words
    p_paper: float  # from permutations among all words


@dataclass(frozen=True)
class OutcomeTrend(TrendTest):
    """Whether the words that predict the outcome changed more, first with the smallest bins."""

    by_words_per_bin: dict[int, TrendTest]
    words_per_bin: Detail[int]
    trend: Detail[Trend]
    prediction: Detail[Float64s]  # of each word
    change: Detail[Float64s]
    n_permutations: Detail[int]
    change_by_bin: Detail[list[Float64s]]  # of the words in each bin of prediction
    quartiles: Detail[Float64s | None]  # of each word's position, if every session has one


@dataclass(frozen=True)
class ZoneOverlap:
    """Whether the words that occur in the zone changed more."""

    share: Float64s  # of the words in each bin of change that enter the zone
    chance: Float64s  # (3, bin): percentiles 2.5, 50 and 97.5, among equally common words
    p: float
    p_paper: float  # from permutations among all words
    chance_paper: Float64s
    position: Detail[str]
    zone: Detail[tuple[float, float]]
    quartiles: Detail[Float64s]  # of each word that has a position
    change: Detail[Float64s]
    n_permutations: Detail[int]


def relate_to_outcome(
    sessions: Sequence[CoactivationWords], options: Options, rng: np.random.Generator
) -> OutcomeTrend:
    """Test change against prediction of the outcome. Every session must have `prediction`."""
    prediction = np.concatenate([s.prediction for s in sessions if s.prediction is not None])
    change = np.concatenate([words.change for words in sessions])
    strata = _strata(sessions)
    n = _PERMUTATIONS_PER_RESAMPLE * options.resamples
    smallest, *larger = _WORDS_PER_BIN
    trends, tests = {}, {}
    for size in [smallest, *(size for size in larger if len(change) >= FEWEST_BINS * size)]:
        trends[size] = ours = change_with_prediction(prediction, change, size, strata, n, rng)
        paper = change_with_prediction(prediction, change, size, np.zeros_like(strata), n, rng)
        tests[size] = TrendTest(ours.r, ours.p, paper.p)
    # Ties are broken at random, as in the test, but not from `rng`, which later tests draw on.
    order = np.lexsort((np.random.default_rng(options.seed).random(len(change)), prediction))
    placed = [words.quartiles for words in sessions if words.quartiles is not None]
    return OutcomeTrend(
        r=tests[smallest].r,
        p=tests[smallest].p,
        p_paper=tests[smallest].p_paper,
        by_words_per_bin=tests,
        words_per_bin=smallest,
        trend=trends[smallest],
        prediction=prediction,
        change=change,
        n_permutations=n,
        change_by_bin=np.array_split(change[order], len(change) // smallest),
        quartiles=np.concatenate(placed) if len(placed) == len(sessions) else None,
    )


def relate_to_position(
    sessions: Sequence[CoactivationWords], options: Options, rng: np.random.Generator
) -> ZoneOverlap:
    """Test change against position. Every session must have `quartiles` and a zone."""
    position, zone = sessions[0].position, sessions[0].zone
    assert position is not None and zone is not None
    quartiles = np.concatenate([s.quartiles for s in sessions if s.quartiles is not None])
    known = np.isfinite(quartiles).all(axis=1)
    if known.sum() < _WORDS_PER_BIN[0]:
        raise NotEnoughData(f"only {known.sum()} co-activation words have a position.")
    quartiles = quartiles[known]
    change = np.concatenate([words.change for words in sessions])[known]
    strata = _strata(sessions)[known]
    n = _PERMUTATIONS_PER_RESAMPLE * options.resamples
    ours = change_with_position(quartiles, zone, change, strata, n, rng)
    paper = change_with_position(quartiles, zone, change, np.zeros_like(strata), n, rng)
    return ZoneOverlap(
        share=ours.share,
        chance=ours.chance,
        p=ours.p,
        p_paper=paper.p,
        chance_paper=paper.chance,
        position=position,
        zone=zone,
        quartiles=quartiles,
        change=change,
        n_permutations=n,
    )


def _strata(sessions: Sequence[CoactivationWords]) -> Int64s:
    """Number the words so that equally common words of one session share a number."""
    parts = [like_counts(words.count) for words in sessions]
    return np.concatenate([part * len(parts) + n for n, part in enumerate(parts)])
