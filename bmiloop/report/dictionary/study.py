"""A recording made ready for every part of the report: its epochs as words, counted once."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.words import Dictionary, Words, active_units, binary_words
from bmiloop.analysis.exposure import Spans
from bmiloop.arrays import Bools, Int32s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.report.dataset import Dataset
from bmiloop.report.dictionary import design
from bmiloop.report.dictionary.conduct import Conduct, Track, find_track, judge_conduct
from bmiloop.report.dictionary.design import TRIALS, Epoch
from bmiloop.report.options import Options
from bmiloop.report.style import BLUE, GREEN, RED
from bmiloop.report.tables import GIVE_TRIALS

LEARNED = "trials after learning"
BIN_SIZES_MS = 1, 2, 3, 5, 10, 20, 50, 100  # the paper's
ROLE_COLOURS = BLUE, RED, GREEN  # before, task, after
# Shares of an epoch's bins that hold a word seen only once. The paper's session has 0.001 at 2 ms.
MANY_RARE, MOSTLY_RARE = 0.05, 0.5

_DEFAULT_BIN_MS = 2.0
_FEWEST_REPEATS = 20
_SAMPLE_SIZES = 50, 35, 25, 20, 15, 10


@dataclass(frozen=True)
class Study:
    options: Options
    units: list[str]
    trains: list[Int64s]
    bin_ms: float
    epochs: dict[str, Epoch]  # the trials too
    empty: list[str]  # epochs that were left out
    task: str | None
    rests: tuple[str, str] | None
    trial_spans: list[Spans]
    conduct: Conduct
    track: Track | None
    dictionary: Dictionary
    coactive: Bools  # for each word
    rng: np.random.Generator

    @property
    def bin_ns(self) -> int:
        return round(self.bin_ms * NS_PER_MS)

    def counts(self, label: str) -> Int64s:
        return np.asarray(self.dictionary.counts[list(self.epochs).index(label)])

    def indices(self, label: str) -> Int32s:
        return self.dictionary.indices[list(self.epochs).index(label)]

    def words(self, label: str) -> Words:
        return self.dictionary.words[self.indices(label)]

    def roles(self) -> tuple[str, str, str]:
        """The labels of the epoch before, the task, and the epoch after."""
        if self.task is None or self.rests is None:
            raise NotEnoughData(
                "this needs one epoch wholly before the task and another, with its own label, "
                "wholly after it. Give --epochs, or record with the protocol rest-bmi-rest."
            )
        return self.rests[0], self.task, self.rests[1]

    def require_trials(self) -> None:
        if not self.trial_spans:
            raise NotEnoughData(f"there are no trials. {GIVE_TRIALS}")

    def main_labels(self) -> list[str]:
        """The three roles, or failing those the first three epochs."""
        return list(self.roles()) if self.rests else list(self.epochs)[:3]

    def rarity(self) -> float:
        """The share of bins whose word comes only once, in the main epoch that has most."""
        return max(float(np.sum(c == 1) / c.sum()) for c in map(self.counts, self.main_labels()))

    def repeats(self, share: float, affordable: float = np.inf) -> int:
        """So many times --resamples, but no more than are affordable, and at least 20."""
        return int(max(min(share * self.options.resamples, affordable), _FEWEST_REPEATS))


def prepare(data: Dataset, options: Options) -> Study:
    found, trials = design.find_epochs(data, options), design.task_trials(data)
    track, conduct = find_track(data, options), judge_conduct(data, trials)
    periods = {label: epoch for label, epoch in found.items() if epoch.spans}
    trial_spans = [design.recorded(data, trial) for trial in trials]
    for label, first in ((TRIALS, 0), (LEARNED, conduct.learned_from)):
        if data.trials and first is not None:
            spans = [span for parts in trial_spans[first:] for span in parts]
            found[label] = Epoch("", design.with_spikes(data, spans))
    epochs = {label: epoch for label, epoch in found.items() if epoch.spans}
    if not epochs:
        raise NotEnoughData(
            "no epoch or trial holds a spike. Check that the tables are on the recording's clock."
            if found
            else "there are no epochs. Give --epochs, a table of label, start_s and stop_s."
        )
    task = next((n for n in (LEARNED, TRIALS) if n in epochs), None) or design.find_task(periods)
    whole_task = epochs.get(TRIALS) or epochs.get(task or "")
    trains, bin_ms = list(data.trains.values()), options.bin_ms or _DEFAULT_BIN_MS
    dictionary = count_words(trains, [epoch.spans for epoch in epochs.values()], bin_ms)
    return Study(
        options=options,
        units=list(data.trains),
        trains=trains,
        bin_ms=bin_ms,
        epochs=epochs,
        empty=[label for label in found if label not in epochs],
        task=task,
        rests=design.find_rests(periods, whole_task.spans) if whole_task else None,
        trial_spans=trial_spans if TRIALS in epochs else [],
        conduct=conduct,
        track=track,
        dictionary=dictionary,
        coactive=active_units(dictionary.words) >= 2,
        rng=np.random.default_rng(options.seed),
    )


def narrow(study: Study, targets: Collection[str]) -> Study:
    """Where hardly a word repeats, the study of the target and as many random units as allow it.

    Distances between such words are near 1 whatever happened. A choice of --units is kept.
    """
    if study.options.units or study.rarity() <= MOSTLY_RARE:
        return study
    order = sorted(
        study.rng.permutation(len(study.units)), key=lambda u: study.units[u] not in targets
    )
    spans, sample = [epoch.spans for epoch in study.epochs.values()], study
    for size in (size for size in _SAMPLE_SIZES if size < len(order)):
        trains = [study.trains[unit] for unit in sorted(order[:size])]
        dictionary = count_words(trains, spans, study.bin_ms)
        sample = replace(
            study,
            units=[study.units[unit] for unit in sorted(order[:size])],
            trains=trains,
            dictionary=dictionary,
            coactive=active_units(dictionary.words) >= 2,
        )
        if sample.rarity() <= MANY_RARE:
            break
    return sample


def count_words(trains: list[Int64s], epochs: list[Spans], bin_ms: float) -> Dictionary:
    return Dictionary([binary_words(trains, spans, round(bin_ms * NS_PER_MS)) for spans in epochs])
