"""Which stretches of a recording are compared: its epochs, its trials, and their roles."""

import re
from itertools import product
from typing import NamedTuple

from bmiloop.analysis.counts import count_between
from bmiloop.analysis.exposure import Spans
from bmiloop.clock import NS_PER_S
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import SLIP_NS, Block, Trial

TRIALS = "trials"  # the label of the epoch that all the task's trials make together


class Epoch(NamedTuple):
    """All the recorded time that has one label."""

    kind: str  # a block's kind; for a row of --epochs, "rest" if its label suggests so, or ""
    spans: Spans  # in order of time


def find_epochs(data: Dataset, options: Options) -> dict[str, Epoch]:
    """Join the rows of --epochs, or else the blocks, by label. One with no spikes gets no spans."""
    rows: dict[str, list[Block]] = {}
    for row in data.epochs(options) or data.blocks:
        taken = row.label == TRIALS and data.trials
        rows.setdefault(f"{TRIALS} (epoch)" if taken else row.label, []).append(row)
    return {
        label: Epoch(
            parts[0].kind or ("rest" if re.search("rest|sleep|sws|nrem", label.lower()) else ""),
            with_spikes(data, [span for part in parts for span in recorded(data, part)]),
        )
        for label, parts in rows.items()
    }


def task_trials(data: Dataset) -> list[Trial]:
    """List the recorded trials of the BMI blocks, or of all blocks if those have none."""
    conditioning = {block.label for block in data.blocks if block.kind == "bmi"}
    trials = [trial for trial in data.trials if recorded(data, trial)]
    return [trial for trial in trials if trial.block in conditioning] or trials


def recorded(data: Dataset, row: Block | Trial) -> Spans:
    """Give the recorded parts of a block or trial, so that a gap is not counted as silence."""
    start_ns, stop_ns = data.clip(row)
    parts = []
    for first_ns, last_ns in sorted(data.missing):
        parts.append((start_ns, min(first_ns, stop_ns)))
        start_ns = max(start_ns, last_ns)
    return [(start, stop) for start, stop in [*parts, (start_ns, stop_ns)] if start < stop]


def with_spikes(data: Dataset, spans: Spans) -> Spans:
    """The spans, or none if no unit fired in any of them."""
    trains = list(data.trains.values())
    return spans if spans and count_between(trains, *zip(*spans, strict=True)).any() else []


def find_task(epochs: dict[str, Epoch]) -> str | None:
    """Choose the task if there are no trials: of the inner epochs, a BMI block or the longest."""
    return max(
        list(epochs)[1:-1],
        key=lambda label: (epochs[label].kind == "bmi", duration_s(epochs[label].spans)),
        default=None,
    )


def find_rests(epochs: dict[str, Epoch], task: Spans) -> tuple[str, str] | None:
    """Choose an epoch wholly before the task and one wholly after it.

    Rests are best, and then two epochs of one kind. Among equals, the nearest to the task win.
    """
    slip_ns = min(SLIP_NS, (task[-1][1] - task[0][0]) // 10)
    first_ns, last_ns = task[0][0] + slip_ns, task[-1][1] - slip_ns
    earlier = [label for label, epoch in epochs.items() if epoch.spans[-1][1] <= first_ns]
    later = [label for label, epoch in epochs.items() if epoch.spans[0][0] >= last_ns]

    def fitness(pair: tuple[str, str]) -> tuple[int, bool]:
        kinds = [epochs[label].kind for label in pair]
        return kinds.count("rest"), kinds[0] == kinds[1]

    return max(product(reversed(earlier), later), key=fitness, default=None)


def duration_s(spans: Spans) -> float:
    """Add up the lengths of the spans, in seconds."""
    return sum(stop_ns - start_ns for start_ns, stop_ns in spans) / NS_PER_S
