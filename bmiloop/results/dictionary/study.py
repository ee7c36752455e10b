"""A recording made ready for every part of the analysis: its epochs as words, counted once."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.words import Dictionary, Words, active_units, binary_words
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Bools, Int32s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dataset import Dataset
from bmiloop.results.dictionary.behaviour import Behaviour, judge_behaviour
from bmiloop.results.dictionary.epochs import (
    TRIALS,
    Epoch,
    find_epochs,
    find_rests,
    find_task,
    recorded,
    task_trials,
    with_spikes,
)
from bmiloop.results.dictionary.track import Track, find_track
from bmiloop.results.options import Options
from bmiloop.results.tables import GIVE_TRIALS

LEARNED = "trials after learning"
BIN_SIZES_MS = 1, 2, 3, 5, 10, 20, 50, 100  # the paper's
# Shares of an epoch's bins that hold a word seen only once. The paper's session has 0.001 at 2 ms.
MANY_RARE, MOSTLY_RARE = 0.05, 0.5

_DEFAULT_BIN_MS = 2.0
_FEWEST_REPEATS = 20
_SAMPLE_SIZES = 50, 35, 25, 20, 15, 10


class Roles(NamedTuple):
    """The labels of the three epochs that are compared."""

    before: str
    task: str
    after: str


@dataclass(frozen=True)
class Study:
    """The words of every epoch of a session. A word says which units fired in one bin."""

    options: Options
    units: list[str]
    trains: list[Int64s]
    targets: list[str]  # the units that were conditioned
    bin_ms: float
    epochs: dict[str, Epoch]  # by label; the trials count as an epoch too
    empty: list[str]  # the epochs that were left out for having no spikes
    task: str | None  # an epoch's label
    rests: tuple[str, str] | None  # the labels of the epochs before and after the task
    trial_spans: list[Spans]  # the recorded parts of each trial
    behaviour: Behaviour
    track: Track | None
    dictionary: Dictionary
    coactive: Bools  # for each word, whether two or more units fire in it
    rng: np.random.Generator  # shared by all parts, so their order decides their random draws

    @property
    def bin_ns(self) -> int:
        return round(self.bin_ms * NS_PER_MS)

    def counts(self, label: str) -> Int64s:
        """Give how often each word of the dictionary occurs in an epoch."""
        return np.asarray(self.dictionary.counts[list(self.epochs).index(label)])

    def indices(self, label: str) -> Int32s:
        """Give the place in the dictionary of each bin's word."""
        return self.dictionary.indices[list(self.epochs).index(label)]

    def words(self, label: str) -> Words:
        """Give the word of each bin of an epoch."""
        return self.dictionary.words[self.indices(label)]

    def roles(self) -> Roles:
        """Name the epochs to compare. Raises NotEnoughData if one is lacking."""
        if self.task is None or self.rests is None:
            raise NotEnoughData(
                "this needs one epoch wholly before the task and another, with its own label, "
                "wholly after it. Give --epochs, or record with the protocol rest-bmi-rest."
            )
        return Roles(self.rests[0], self.task, self.rests[1])

    def require_trials(self) -> None:
        """Raise NotEnoughData if the task has no trials."""
        if not self.trial_spans:
            raise NotEnoughData(f"there are no trials. {GIVE_TRIALS}")

    def main_labels(self) -> list[str]:
        """The three roles, or failing those the first three epochs."""
        return list(self.roles()) if self.rests else list(self.epochs)[:3]

    def rarity(self) -> float:
        """The share of bins whose word comes only once, in the main epoch that has most."""
        return max(float(np.sum(c == 1) / c.sum()) for c in map(self.counts, self.main_labels()))

    def repeats(self, share: float, affordable: float = np.inf) -> int:
        """Give `share` of --resamples, but no more than `affordable`, and at least 20."""
        return int(max(min(share * self.options.resamples, affordable), _FEWEST_REPEATS))


def prepare(data: Dataset, options: Options) -> Study:
    """Find a session's epochs and their roles, and count the words of each."""
    found = find_epochs(data, options)
    trials = task_trials(data)
    track = find_track(data, options)
    behaviour = judge_behaviour(data, trials)
    periods = {label: epoch for label, epoch in found.items() if epoch.spans}
    trial_spans = [recorded(data, trial) for trial in trials]
    for label, first in ((TRIALS, 0), (LEARNED, behaviour.learned_from)):
        if data.trials and first is not None:
            spans = [span for parts in trial_spans[first:] for span in parts]
            found[label] = Epoch("", with_spikes(data, spans))
    epochs = {label: epoch for label, epoch in found.items() if epoch.spans}
    if not epochs:
        raise NotEnoughData(
            "no epoch or trial holds a spike. Check that the tables are on the recording's clock."
            if found
            else "there are no epochs. Give --epochs, a table of label, start_s and stop_s."
        )
    task = next((n for n in (LEARNED, TRIALS) if n in epochs), None) or find_task(periods)
    whole_task = epochs.get(TRIALS) or epochs.get(task or "")
    trains = list(data.trains.values())
    bin_ms = options.bin_ms or _DEFAULT_BIN_MS
    dictionary = count_words(trains, [epoch.spans for epoch in epochs.values()], bin_ms)
    return Study(
        options=options,
        units=list(data.trains),
        trains=trains,
        targets=list(data.members),
        bin_ms=bin_ms,
        epochs=epochs,
        empty=[label for label in found if label not in epochs],
        task=task,
        rests=find_rests(periods, whole_task.spans) if whole_task else None,
        trial_spans=trial_spans if TRIALS in epochs else [],
        behaviour=behaviour,
        track=track,
        dictionary=dictionary,
        coactive=active_units(dictionary.words) >= 2,
        rng=np.random.default_rng(options.seed),
    )


def narrow(study: Study) -> Study:
    """If hardly any word repeats, keep the target and fewer and fewer random units, until they do.

    Otherwise every distance would be near 1, whatever happened. A choice of --units is respected.
    """
    if study.options.units or study.rarity() <= MOSTLY_RARE:
        return study
    order = sorted(
        study.rng.permutation(len(study.units)), key=lambda u: study.units[u] not in study.targets
    )
    sample = study
    for size in (size for size in _SAMPLE_SIZES if size < len(order)):
        sample = keep_units(study, order[:size])
        if sample.rarity() <= MANY_RARE:
            break
    return sample


def keep_units(study: Study, places: Collection[int]) -> Study:
    """Count the words again, of the units at these places alone."""
    trains = [study.trains[unit] for unit in sorted(places)]
    dictionary = count_words(trains, [e.spans for e in study.epochs.values()], study.bin_ms)
    return replace(
        study,
        units=[study.units[unit] for unit in sorted(places)],
        trains=trains,
        dictionary=dictionary,
        coactive=active_units(dictionary.words) >= 2,
    )


def count_words(trains: list[Int64s], epochs: list[Spans], bin_ms: float) -> Dictionary:
    """Make one dictionary of the words of these epochs."""
    return Dictionary([binary_words(trains, spans, round(bin_ms * NS_PER_MS)) for spans in epochs])
