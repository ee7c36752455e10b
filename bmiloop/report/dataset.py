"""What the analyses need, the same from a session as from another rig's files."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

from bmiloop import messages
from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.readers import read_recording
from bmiloop.readers.recording import Recording
from bmiloop.readers.sheet import Sheet, read_sheet
from bmiloop.report.options import Options
from bmiloop.session.arrays import Session, read_session, spike_trains
from bmiloop.session.contents import as_recording
from bmiloop.session.log import SessionLog, is_session
from bmiloop.units import list_names, natural_order


class Block(NamedTuple):
    label: str
    kind: str
    start_ns: int
    stop_ns: int


class Trial(NamedTuple):
    """The time of a phase that the trial never reached, or that the table lacks, is None."""

    block: str
    direction: str  # any label; "" if unknown
    start_ns: int
    stop_ns: int
    hold_ns: int | None
    target_ns: int | None
    go_ns: int | None
    onset_ns: int | None
    reward_ns: int | None


@dataclass(frozen=True)
class Dataset:
    """Times are int64 nanoseconds on the source's clock."""

    path: Path
    trains: dict[str, Int64s]  # the units to analyse, and the target, in natural order
    target: str | None  # a unit, or the label of an ensemble, a word or a function
    members: dict[str, int]  # the target's units, each with its sign
    start_ns: int
    stop_ns: int
    blocks: list[Block]
    trials: list[Trial]
    missing: list[tuple[int, int]]  # stretches in which spikes were lost or not recorded
    session: Session | None  # if it is one of ours
    trial_sheet: Sheet | None  # the table that `trials` came from, with any other columns

    @property
    def damage(self) -> list[str]:
        return self.session.damage if self.session else []

    @property
    def others(self) -> list[str]:
        return [name for name in self.trains if name not in self.members]

    def blocks_of(self, kind: BlockKind) -> list[Block]:
        """Raises NotEnoughData if there is none."""
        if not (found := [block for block in self.blocks if block.kind == kind]):
            hint = (
                "" if self.session else " Give --blocks, a table of label, kind, start_s, stop_s."
            )
            raise NotEnoughData(f"there is no {kind} block.{hint}")
        return found

    def rewarded(self, block: Block) -> list[Trial]:
        return [t for t in self.trials if t.block == block.label and t.reward_ns is not None]


def find_table(name: str, path: Path) -> Path:
    """A table that is not in the working folder is looked for beside each recording."""
    beside = (path if path.is_dir() else path.parent) / name
    return beside if beside.is_file() and not Path(name).exists() else Path(name)


def load_dataset(path: Path, options: Options) -> Dataset:
    session = None
    if is_session(path):
        with closing(SessionLog(path)) as log:
            recording = as_recording(log)
            session, logged = read_session(log, recording), list(log.read(messages.Trial))
        trains, trials = session.spikes, [_own_trial(trial) for trial in logged]
        columns = (session.blocks[name].tolist() for name in Block._fields)
        blocks = [Block(*row) for row in zip(*columns, strict=True)]
    else:
        recording = read_recording(path, sample_rate_hz=options.sample_rate_hz)
        trains, trials, blocks = spike_trains(recording), [], []

    block_sheet, trial_sheet = (
        read_sheet(find_table(name, path), ["start", "stop"]) if name else recording.sheets.get(key)
        for key, name in (("blocks", options.blocks), ("trials", options.trials))
    )
    if block_sheet and (options.blocks or block_sheet.has("kind")):
        blocks = _read_blocks(block_sheet)
    if trial_sheet:
        trials = _read_trials(trial_sheet, blocks)
    target = options.target or (session.target if session else recording.target)
    members = session.members if session and not options.target else {target: 1} if target else {}
    if not members.keys() <= trains.keys():
        problem = f"{path} has no unit {target}. Choose from: {list_names(trains)}."
        raise InputError(" ".join([problem, *(session.damage if session else [])]))
    names = {*_choose_units(recording, options.units), *members}
    return Dataset(
        path=path,
        trains={name: trains[name] for name in sorted(names, key=natural_order)},
        target=target,
        members=members,
        start_ns=recording.start_ns,
        stop_ns=recording.stop_ns,
        blocks=blocks,
        trials=trials,
        missing=[(gap.start_ns, gap.stop_ns) for gap in recording.breaks],
        session=session,
        trial_sheet=trial_sheet,
    )


def _choose_units(recording: Recording, wanted: str | None) -> list[str]:
    """The sorted units, or failing those the unsorted; or a list such as '1-20,25,ch3#1'."""
    if wanted is None:
        by_kind = ([u.name for u in recording.units if u.kind == k] for k in ("sorted", "unsorted"))
        return next(filter(None, by_kind), [])
    known = {unit.name for unit in recording.units}
    names: list[str] = []
    for part in map(str.strip, wanted.split(",")):
        span = None if part in known else re.fullmatch(r"(\d{1,5}) *[-\u2013] *(\d{1,5})", part)
        found = known & (
            {str(n) for n in range(int(span[1]), int(span[2]) + 1)} if span else {part}
        )
        if not found:
            raise InputError(
                f"--units: {recording.path} has no {part}. It has: {list_names(known)}."
            )
        names += found
    return names


def _own_trial(trial: messages.Trial) -> Trial:
    phases_ns = trial.hold_ns, trial.target_ns, trial.go_ns, trial.onset_ns
    reward_ns = trial.stop_ns if trial.outcome == "rewarded" else None
    return Trial(
        trial.block, str(trial.direction), trial.start_ns, trial.stop_ns, *phases_ns, reward_ns
    )


def _read_blocks(sheet: Sheet) -> list[Block]:
    kinds = sheet.text("kind" if sheet.has("kind") else "label")
    labels = sheet.text("label") if sheet.has("label") else kinds
    blocks: list[Block] = []
    for label, kind, span in zip(labels, kinds, sheet.spans_ns(), strict=True):
        if kind.lower() not in get_args(BlockKind):
            raise InputError(
                f"{sheet.path}: the kind of block {label} is {kind!r}. In a column named kind, "
                f"write one of {', '.join(get_args(BlockKind))}."
            )
        repeats = sum(block.label.partition(" #")[0] == label for block in blocks)
        blocks.append(Block(f"{label} #{repeats + 1}" if repeats else label, kind.lower(), *span))
    return sorted(blocks, key=lambda block: block.start_ns)


def _read_trials(sheet: Sheet, blocks: list[Block]) -> list[Trial]:
    def times_ns(*names: str) -> list[int | None]:
        found = (sheet.times_ns(name) for name in names if sheet.has_time(name))
        return next(found, [None] * len(sheet))

    def text(*names: str) -> list[str]:
        return next((sheet.text(name) for name in names if sheet.has(name)), [""] * len(sheet))

    spans, rewards_ns = sheet.spans_ns(), times_ns("reward")
    if not sheet.has_time("reward"):
        outcomes = (outcome.lower() for outcome in text("outcome", "correct"))
        won = [
            outcome in ("rewarded", "correct", "success", "true", "yes", "1")
            for outcome in outcomes
        ]
        rewards_ns = [stop if good else None for (_, stop), good in zip(spans, won, strict=True)]
    columns = zip(
        (next((b.label for b in blocks if b.start_ns <= t < b.stop_ns), "") for t, _ in spans),
        text("direction", "condition"),
        *zip(*spans, strict=True),
        times_ns("hold"),
        times_ns("target"),
        times_ns("go"),
        times_ns("onset", "movement_onset"),
        rewards_ns,
        strict=True,
    )
    return (
        sorted((Trial(*row) for row in columns), key=lambda trial: trial.start_ns) if spans else []
    )
