"""What the tables that go with a recording mean: blocks, trials, epochs and behaviour."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.protocol.conditions import Contingency
from bmiloop.readers.doubts import times_restart
from bmiloop.readers.limits import MAX_LABEL_LENGTH
from bmiloop.readers.sheet import Sheet

GIVE_BLOCKS = "Give --blocks, a table of label, kind, start_s and stop_s."
GIVE_TRIALS = "Give --trials, a table of start_s, stop_s and reward_s."

MAX_BLOCKS = 10_000
# Times that were typed, or taken from another computer's log, can be off by this much.
SLIP_NS = NS_PER_S
_MOST_WARNINGS = 10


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

    @property
    def span_ns(self) -> tuple[int, int]:
        return self.start_ns, self.stop_ns


def find_table(name: str, path: Path) -> Path:
    """Look for a table in the working folder, and then beside the recording at `path`."""
    beside = (path if path.is_dir() else path.parent) / name
    return beside if beside.is_file() and not Path(name).exists() else Path(name)


def names_session(entry: str, path: Path, name: str = "") -> bool:
    """Whether a table's cell means this session: by its name, or a folder or file in its path."""
    parts = entry.replace("\\", "/").removeprefix("./").strip("/")
    return bool(parts) and (entry in (name, path.stem) or f"/{parts}/" in f"/{path.as_posix()}/")


def read_blocks(sheet: Sheet, *, skips_unknown: bool = False) -> list[Block]:
    """Read the blocks in order of time. A repeated label gets a number, as in "bmi #2".

    `skips_unknown` leaves out rows of another kind, as a recording's own epochs may have.
    """
    if not len(sheet):
        raise InputError(f"{sheet.path} has no rows. Give each block's kind, start_s and stop_s.")
    if len(sheet) > MAX_BLOCKS:
        raise InputError(
            f"{sheet.path} has more than the limit of {MAX_BLOCKS:,} blocks. Join some."
        )
    kinds = sheet.text("label" if sheet.has("label") and not sheet.has("kind") else "kind")
    labels = sheet.text("label") if sheet.has("label") else kinds
    blocks: dict[str, Block] = {}
    repeats: Counter[str] = Counter()
    for row, (given, kind, span) in enumerate(zip(labels, kinds, sheet.spans_ns(), strict=True)):
        if kind.lower() not in get_args(BlockKind):
            if skips_unknown:
                continue
            raise sheet.error(
                row,
                f"the kind of block is {kind!r}. In a column named kind, write one of "
                f"{', '.join(get_args(BlockKind))}.",
            )
        if len(label := given or kind) > MAX_LABEL_LENGTH:
            raise sheet.error(
                row, f"the label is longer than the limit of {MAX_LABEL_LENGTH} characters."
            )
        while label in blocks:
            repeats[given or kind] += 1
            label = f"{given or kind} #{repeats[given or kind] + 1}"
        blocks[label] = Block(label, kind.lower(), *span)
    return sorted(blocks.values(), key=lambda block: block.start_ns)


def without_overlaps(blocks: list[Block], path: Path, warnings: list[str]) -> list[Block]:
    """End each block where the next begins, if it runs a little over. More than that is refused."""
    mended = []
    for block, following in pairwise(blocks):
        overlap_ns = min(block.stop_ns, following.stop_ns) - following.start_ns
        if block.stop_ns <= following.start_ns:
            mended.append(block)
            continue
        problem = (
            f"blocks {block.label} and {following.label} overlap by {format_seconds(overlap_ns)} s"
        )
        shorter_ns = min(each.stop_ns - each.start_ns for each in (block, following))
        if (
            overlap_ns > min(max(SLIP_NS, shorter_ns // 20), shorter_ns // 2)
            or block.stop_ns > following.stop_ns
        ):
            raise InputError(f"In {path}, {problem}. Each moment can be in one block only.")
        if len(warnings) < _MOST_WARNINGS:
            warnings.append(f"In {path}, {problem}. The first was ended where the second begins.")
        mended.append(block._replace(stop_ns=following.start_ns))
    return mended + blocks[-1:]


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


def read_epochs(sheet: Sheet) -> list[Block]:
    """Read the epochs in order of time. Labels may repeat, and epochs may overlap."""
    if not len(sheet):
        raise InputError(f"{sheet.path} has no rows. Give each epoch's label, start_s and stop_s.")
    labels = sheet.text("label")
    if "" in labels:
        raise sheet.error(labels.index(""), "the label is blank. Fill it in, or remove the row.")
    rows = zip(labels, sheet.spans_ns(), strict=True)
    return sorted((Block(label, "", *span) for label, span in rows), key=lambda b: b.start_ns)


def read_behavior(sheet: Sheet, features: Sequence[str]) -> tuple[Int64s, dict[str, Float64s]]:
    """Read the times of --behavior, and each feature's values. Rows with no time are dropped."""
    path = sheet.path
    if not features:
        raise InputError(f"Give --feature, a column of {path}. It has: {', '.join(sheet.columns)}.")
    times_ns = sheet.times_ns("time")
    if not (timed := [row for row, time_ns in enumerate(times_ns) if time_ns is not None]):
        raise InputError(f"{path} has no samples. Give a row for each, with its time_s.")
    time_ns = np.array([times_ns[row] for row in timed], np.int64)
    if times_restart(time_ns):
        raise InputError(
            f"In {path}, the times go back and start again. Give them all on the recording's "
            "clock, and in order."
        )
    return time_ns, {name: sheet.numbers(name)[timed] for name in features}
