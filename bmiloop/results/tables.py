"""What the tables that go with a recording mean: blocks, trials, epochs and behaviour."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.protocol.conditions import Contingency
from bmiloop.readers.sheet import Sheet, read_sheet
from bmiloop.results.options import Options
from bmiloop.units import list_names

GIVE_BLOCKS = "Give --blocks, a table of label, kind, start_s and stop_s."
GIVE_TRIALS = "Give --trials, a table of start_s, stop_s and reward_s."

_REWARDED = re.compile(r"rewarded|correct|success|hit|true|yes|1([.,]0+)?", re.IGNORECASE)
# The column names, less their unit, that each phase of a trial may have.
_EVENTS = ("hold",), ("target",), ("go",), ("onset", "movement_onset")


class Block(NamedTuple):
    """A labelled stretch of the recording: a block of the protocol, or a row of --epochs."""

    label: str
    kind: str  # a BlockKind, or "" for an epoch
    start_ns: int
    stop_ns: int

    @property
    def span_ns(self) -> tuple[int, int]:
        return self.start_ns, self.stop_ns


class Trial(NamedTuple):
    """One trial. The time of a phase that it never reached, or that the table lacks, is None."""

    block: str
    direction: str  # any label; "" if unknown
    start_ns: int
    stop_ns: int
    hold_ns: int | None
    target_ns: int | None
    go_ns: int | None
    onset_ns: int | None
    reward_ns: int | None


def find_table(name: str, path: Path) -> Path:
    """Look for a table in the working folder, and then beside the recording at `path`."""
    beside = (path if path.is_dir() else path.parent) / name
    return beside if beside.is_file() and not Path(name).exists() else Path(name)


def names_session(entry: str, path: Path, name: str = "") -> bool:
    """Whether a table's cell means this session: by its name, or a folder or file in its path."""
    parts = entry.replace("\\", "/").removeprefix("./").strip("/")
    return bool(parts) and (entry in (name, path.stem) or f"/{parts}/" in f"/{path.as_posix()}/")


def read_blocks(sheet: Sheet) -> list[Block]:
    """Read the blocks in order of time. A repeated label gets a number, as in "bmi #2"."""
    if not len(sheet):
        raise InputError(f"{sheet.path} has no rows. Give each block's kind, start_s and stop_s.")
    kinds = sheet.text("label" if sheet.has("label") and not sheet.has("kind") else "kind")
    labels = sheet.text("label") if sheet.has("label") else kinds
    blocks: list[Block] = []
    for row, (given, kind, span) in enumerate(zip(labels, kinds, sheet.spans_ns(), strict=True)):
        if kind.lower() not in get_args(BlockKind):
            raise sheet.error(
                row,
                f"the kind of block is {kind!r}. In a column named kind, write one of "
                f"{', '.join(get_args(BlockKind))}.",
            )
        label, repeat = given or kind, 1
        while any(block.label == label for block in blocks):
            repeat += 1
            label = f"{given or kind} #{repeat}"
        blocks.append(Block(label, kind.lower(), *span))
    return sorted(blocks, key=lambda block: block.start_ns)


def read_contingencies(sheet: Sheet, blocks: list[Block]) -> dict[str, Contingency]:
    """Read the contingency of each of `read_blocks`, if the table has any. A blank is normal."""
    if not sheet.has("contingency"):
        return {}
    known: dict[str, Contingency] = {name: name for name in get_args(Contingency)}
    by_span = {}
    for row, (text, span) in enumerate(
        zip(sheet.text("contingency"), sheet.spans_ns(), strict=True)
    ):
        if (name := text.lower() or "normal") not in known:
            raise sheet.error(
                row, f"the contingency is {text!r}. Leave it blank, or write {', '.join(known)}."
            )
        by_span[span] = known[name]
    return {block.label: by_span[block.span_ns] for block in blocks}


def read_trials(sheet: Sheet, warnings: list[str]) -> list[Trial]:
    """Read the trials in order of time, with no block yet. Doubts are added to `warnings`."""
    spans = sheet.spans_ns()

    def text(*names: str) -> list[str]:
        return next((sheet.text(name) for name in names if sheet.has(name)), [""] * len(sheet))

    if sheet.has_time("reward"):
        rewards_ns = _event_times_ns(sheet, ["reward"], warnings)
    else:
        outcomes = text("outcome", "correct")
        won = [bool(_REWARDED.fullmatch(outcome)) for outcome in outcomes]
        rewards_ns = [stop if good else None for (_, stop), good in zip(spans, won, strict=True)]
        if any(outcomes) and not any(won):
            warnings.append(
                f"In {sheet.path}, no outcome counts as a reward: {list_names(set(outcomes))}. "
                "If some were, write 1 or rewarded for them."
            )
    events_ns = [_event_times_ns(sheet, stems, warnings) for stems in _EVENTS]
    rows = zip(text("direction", "condition"), spans, *events_ns, rewards_ns, strict=True)
    trials = (Trial("", direction, *span, *times_ns) for direction, span, *times_ns in rows)
    return sorted(trials, key=lambda trial: trial.start_ns)


def read_epochs(path: Path, options: Options) -> list[Block]:
    """Read --epochs, if given, for the recording at `path`, in order of time. Labels may repeat."""
    if not options.epochs:
        return []
    sheet = read_sheet(find_table(options.epochs, path), ["start", "stop"], others=["label"])
    if not len(sheet):
        raise InputError(f"{sheet.path} has no rows. Give each epoch's label, start_s and stop_s.")
    labels = sheet.text("label")
    if "" in labels:
        raise sheet.error(labels.index(""), "the label is blank. Fill it in, or remove the row.")
    rows = zip(labels, sheet.spans_ns(), strict=True)
    return sorted((Block(label, "", *span) for label, span in rows), key=lambda b: b.start_ns)


def read_behavior(path: Path, features: Sequence[str]) -> tuple[Int64s, dict[str, Float64s]]:
    """Read the times of --behavior, and each feature's values. Rows with no time are dropped."""
    sheet = read_sheet(path, ["time"])
    if not features:
        raise InputError(f"Give --feature, a column of {path}. It has: {', '.join(sheet.columns)}.")
    times_ns = sheet.times_ns("time")
    if not (timed := [row for row, time_ns in enumerate(times_ns) if time_ns is not None]):
        raise InputError(f"{path} has no samples. Give a row for each, with its time_s.")
    values = {name: sheet.numbers(name)[timed] for name in features}
    return np.array([times_ns[row] for row in timed], np.int64), values


def _event_times_ns(sheet: Sheet, stems: Sequence[str], warnings: list[str]) -> list[int | None]:
    """Read each trial's time of one event, from the first of these columns that there is.

    A time a minute or more before its trial cannot be on the recording's clock: it is a duration,
    a latency, or a 0 that stands for none. Then all times before their trials are dropped.
    """
    if not (stem := next(filter(sheet.has_time, stems), None)):
        return [None] * len(sheet)
    times_ns = sheet.times_ns(stem)
    leads_ns = [
        0 if time_ns is None else start_ns - time_ns
        for time_ns, (start_ns, _) in zip(times_ns, sheet.spans_ns(), strict=True)
    ]
    if max(leads_ns, default=0) < NS_PER_MIN:
        return times_ns
    warnings.append(
        f"In {sheet.path}, {sum(lead > 0 for lead in leads_ns)} of {len(sheet)} trials have a "
        f"time of {stem} before their start, which was left out. Give times on the recording's "
        "clock, and a blank where there was none."
    )
    return [None if lead > 0 else ns for ns, lead in zip(times_ns, leads_ns, strict=True)]
