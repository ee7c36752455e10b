"""What the analyses need, the same from a session as from another rig's files."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from bmiloop import messages
from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S, format_duration, format_seconds
from bmiloop.engine.state import UNIT_ALARM
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.protocol import Protocol
from bmiloop.protocol.conditions import Contingency
from bmiloop.readers import read_recording
from bmiloop.readers.recording import Recording
from bmiloop.readers.sheet import Sheet, read_sheet
from bmiloop.results.options import Options, Way
from bmiloop.results.tables import (
    GIVE_BLOCKS,
    Block,
    Trial,
    find_table,
    read_blocks,
    read_contingencies,
    read_trials,
)
from bmiloop.session.alarms import LoggedAlarm, read_alarms
from bmiloop.session.arrays import Session, read_session, spike_trains
from bmiloop.session.contents import as_recording
from bmiloop.session.log import SessionLog, is_session
from bmiloop.units import list_names, natural_order

_Row = TypeVar("_Row", Block, Trial)


@dataclass(frozen=True)
class Dataset:
    """One recording's spikes, blocks and trials. Times are int64 nanoseconds on its own clock."""

    path: Path
    trains: dict[str, Int64s]  # the units to analyse, and the target, in natural order
    target: str | None  # a unit, or the label of an ensemble, a word or a function
    members: dict[str, int]  # the target's units: 1 if it adds to the rate, -1 if it subtracts
    start_ns: int
    stop_ns: int
    blocks: list[Block]
    trials: list[Trial]
    missing: list[tuple[int, int]]  # stretches in which spikes were lost or not recorded
    session: Session | None  # None for another rig's recording
    trial_sheet: Sheet | None  # the table that `trials` came from, with any other columns
    warnings: list[str] = field(default_factory=list)  # doubts about the data
    side: Way | None = None  # as given with --side
    contingencies: dict[str, Contingency] = field(default_factory=dict)  # by label; or else normal
    idle: list[tuple[int, int]] = field(default_factory=list)  # pauses, and the time after a cap
    # When each unit of a target did not look like a neuron.
    suspect: dict[str, list[tuple[int, int]]] = field(default_factory=dict)

    @property
    def damage(self) -> list[str]:
        """What is wrong with a bmiloop session's file, in sentences."""
        return self.session.damage if self.session else []

    @property
    def others(self) -> list[str]:
        """The names of the units that are not part of the target."""
        return [name for name in self.trains if name not in self.members]

    def blocks_of(self, kind: BlockKind) -> list[Block]:
        """List the blocks of one kind. Raises NotEnoughData if there is none."""
        if not (found := [block for block in self.blocks if block.kind == kind]):
            raise self.lacks(f"there is no {kind} block.", GIVE_BLOCKS)
        return found

    def rewarded(self, block: Block) -> list[Trial]:
        """List the rewarded trials of a block."""
        return [t for t in self.trials if t.block == block.label and t.reward_ns is not None]

    def require_session(self) -> Session:
        """Give the bmiloop session. Raises NotEnoughData for another rig's recording."""
        if self.session is None:
            raise NotEnoughData("only a bmiloop session has what this needs.")
        return self.session

    def lacks(self, problem: str, advice: str) -> NotEnoughData:
        """Make the error for missing data. Only another rig's user can act on the advice."""
        return NotEnoughData(problem if self.session else f"{problem} {advice}")

    def clip(self, row: Block | Trial) -> tuple[int, int]:
        """Cut its span to the recording, so that unrecorded time is not taken for silence."""
        # A file may begin at its first spike and end at its last, so allow a second of overhang.
        start_ns = self.start_ns if row.start_ns < self.start_ns - NS_PER_S else row.start_ns
        stop_ns = self.stop_ns if row.stop_ns > self.stop_ns + NS_PER_S else row.stop_ns
        return start_ns, stop_ns


def load_dataset(path: Path, options: Options) -> Dataset:
    """Read a session or a recording, with the tables, target and units that the options name."""
    session, alarms = None, []
    if is_session(path):
        with closing(SessionLog(path)) as log:
            recording = as_recording(log)
            session, logged = read_session(log, recording), list(log.read(messages.Trial))
            alarms = read_alarms(log)
        warnings = list(_doubts(alarms, recording))
        trains, trials = session.spikes, [_logged_trial(trial) for trial in logged]
        blocks = logged_blocks(session)
    else:
        recording = read_recording(path, sample_rate_hz=options.sample_rate_hz)
        trains, trials, blocks = spike_trains(recording), [], []
        warnings = list(recording.warnings)

    target = options.target or (session.target if session else recording.target)
    members = {target: 1} if target else {}
    if session and not options.target:
        members = session.members
    if not members.keys() <= trains.keys():
        problem = f"{path} has no unit {target}. Choose from: {list_names(trains)}."
        raise InputError(" ".join([problem, *(session.damage if session else [])]))
    names = {*_choose_units(recording, options.units), *members}
    data = Dataset(
        path=path,
        trains={name: trains[name] for name in sorted(names, key=natural_order)},
        target=target,
        members=members,
        start_ns=recording.start_ns,
        stop_ns=recording.stop_ns,
        blocks=blocks,
        trials=trials,
        missing=[(start, stop) for start, stop, _ in recording.breaks if start <= stop],
        session=session,
        trial_sheet=None,
        warnings=warnings,
        side=options.side,
        contingencies=_planned_contingencies(session),
        idle=_idle_spans(session, alarms, recording.stop_ns),
        suspect=_suspect_spans(alarms, recording.stop_ns),
    )
    return _with_tables(data, recording, options)


def _doubts(alarms: list[LoggedAlarm], recording: Recording) -> Iterator[str]:
    """The session's alarms that could pass for learning, or for a failure to learn."""
    for part in dict.fromkeys(alarm.part for alarm in alarms):
        its = [alarm for alarm in alarms if alarm.part == part]
        since = format_duration(max(its[0].start_ns - recording.start_ns, 0))
        if part == "cap" and its[0].stop_ns is not None:
            yield f"The reward cap stopped the trials at {since}, until it was raised."
        elif part == "cap":
            yield f"The reward cap stopped the trials at {since}. Learning is judged until then."
        elif part.startswith(UNIT_ALARM):
            stood_ns = sum(alarm.stood_ns(recording.stop_ns) for alarm in its)
            yield (
                f"Unit {part.removeprefix(UNIT_ALARM)} did not look like a neuron for "
                f"{format_duration(max(stood_ns, NS_PER_S))}, first at {since}. That time is "
                "analysed too. See bmiloop info."
            )


def _planned_contingencies(session: Session | None) -> dict[str, Contingency]:
    if session is None:
        return {}
    protocol = Protocol.model_validate(session.protocol)
    labels = [*(block.label for block in protocol.blocks), *session.blocks["label"].tolist()]
    return {label: block.contingency for label in labels if (block := protocol.find_block(label))}


def _idle_spans(
    session: Session | None, alarms: list[LoggedAlarm], end_ns: int
) -> list[tuple[int, int]]:
    """When the subject could not earn, because of a pause or a cap."""
    spans = [alarm.span_ns(end_ns) for alarm in alarms if alarm.part == "cap"]
    if session:
        times_ns, kinds = session.events["time_ns"], session.events["kind"]
        resumed_ns = [*times_ns[np.isin(kinds, ["resumed", "started"])].tolist(), end_ns]
        for paused_ns in times_ns[kinds == "paused"].tolist():
            spans.append((paused_ns, next((ns for ns in resumed_ns if ns >= paused_ns), paused_ns)))
    return spans


def _suspect_spans(alarms: list[LoggedAlarm], end_ns: int) -> dict[str, list[tuple[int, int]]]:
    spans: dict[str, list[tuple[int, int]]] = {}
    for alarm in alarms:
        if alarm.part.startswith(UNIT_ALARM):
            spans.setdefault(alarm.part.removeprefix(UNIT_ALARM), []).append(alarm.span_ns(end_ns))
    return spans


def logged_blocks(session: Session) -> list[Block]:
    """List the blocks that the engine ran, whatever --blocks says."""
    columns = (session.blocks[name].tolist() for name in Block._fields)
    return [Block(*row) for row in zip(*columns, strict=True)]


def _with_tables(data: Dataset, recording: Recording, options: Options) -> Dataset:
    """Take blocks and trials from the tables that were given, or else from the recording's own."""
    block_sheet, trial_sheet = (
        read_sheet(find_table(name, data.path), ["start", "stop"])
        if name
        else recording.sheets.get(key)
        for key, name in (("blocks", options.blocks), ("trials", options.trials))
    )
    blocks, trials, warnings = data.blocks, data.trials, list(data.warnings)
    if block_sheet is not None and (options.blocks or (block_sheet and block_sheet.has("kind"))):
        listed = read_blocks(block_sheet)
        contingencies = data.contingencies | read_contingencies(block_sheet, listed)
        data = replace(data, contingencies=contingencies)
        given = _overlapping(data, listed, block_sheet, warnings)
        blocks = [Block(block.label, block.kind, *data.clip(block)) for block in given]
        warnings += [
            f"Block {whole.label} runs beyond the recording, and only the part within it is used."
            for whole, part in zip(given, blocks, strict=True)
            if whole != part
        ]
    elif trial_sheet is None:
        return data
    if trial_sheet is not None:
        trials = _overlapping(data, read_trials(trial_sheet, warnings), trial_sheet, warnings)

    def block_at(time_ns: int) -> str:
        return next((b.label for b in blocks if b.start_ns <= time_ns < b.stop_ns), "")

    trials = [trial._replace(block=block_at(data.clip(trial)[0])) for trial in trials]
    return replace(data, blocks=blocks, trials=trials, trial_sheet=trial_sheet, warnings=warnings)


def _overlapping(data: Dataset, rows: list[_Row], sheet: Sheet, warnings: list[str]) -> list[_Row]:
    """Drop the rows that lie wholly outside the recording, and add a warning if there are any."""
    kept = [row for row in rows for start_ns, stop_ns in [data.clip(row)] if start_ns <= stop_ns]
    if len(kept) < len(rows):
        problem = (
            f"{sheet.path} has {len(rows) - len(kept)} of {len(rows)} rows outside the recording, "
            f"which runs from {format_seconds(data.start_ns)} to {format_seconds(data.stop_ns)} s."
        )
        if not kept:
            raise InputError(f"{problem} Give times on its clock, in columns named _s or _ms.")
        warnings.append(f"{problem} They were left out.")
    return kept


def _choose_units(recording: Recording, wanted: str | None) -> list[str]:
    """Read a list such as '1-20,25,ch3#1'. By default: the sorted units, or else the unsorted."""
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


def _logged_trial(trial: messages.Trial) -> Trial:
    phases_ns = trial.hold_ns, trial.target_ns, trial.go_ns, trial.onset_ns
    reward_ns = trial.stop_ns if trial.outcome == "rewarded" else None
    return Trial(
        trial.block, str(trial.direction), trial.start_ns, trial.stop_ns, *phases_ns, reward_ns
    )
