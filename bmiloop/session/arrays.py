"""The Python API: a session as NumPy arrays."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, get_args

import msgspec
import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.messages import (
    BlockStart,
    BlockStop,
    Command,
    ElectrodeSettings,
    Event,
    Gap,
    Latency,
    Message,
    Refusal,
    Reward,
    Setting,
    Stimulation,
    SyncPulse,
    Tick,
    Trial,
)
from bmiloop.readers.grouping import rows_by_key
from bmiloop.readers.recording import Recording
from bmiloop.session.contents import (
    Signal,
    as_recording,
    read_damage,
    read_members,
    read_signals,
    read_target,
)
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes

Table: TypeAlias = dict[str, np.ndarray[Any, Any]]

_BLOCK_COLUMNS = {"label": str, "kind": str, "start_ns": int, "stop_ns": int, "ended_by": str}


class _Trains(dict[str, Int64s]):
    """Each unit's train. The label of a target of several units is no key, but can be looked up."""

    # `dataclasses.asdict` makes a copy from the items alone, so the rest need defaults.
    def __init__(
        self, trains: dict[str, Int64s], target: str | None = None, members: Mapping[str, int] = {}
    ) -> None:
        super().__init__(trains)
        self._target, self._members = target, members

    def __missing__(self, name: str) -> Int64s:
        if name != self._target or name in self._members or not self._members:
            raise KeyError(name)
        adding = [self[unit] for unit, sign in self._members.items() if sign > 0]
        return np.sort(np.concatenate([np.empty(0, np.int64), *adding]))


@dataclass(frozen=True)
class Session:
    """A whole session in memory, as `open_session` gives it.

    Times are int64 nanoseconds on the source's clock. Each table maps its columns' names to
    arrays, so `pandas.DataFrame(session.ticks)` works. A numeric column that can lack a value is
    a masked array, and missing text is "".

    Parameters
    ----------
    folder
        Where the session was read from.
    seed
        The seed of its random choices.
    target
        The unit that was conditioned last, a label such as "a + b - c" for several, or None.
    members
        The target's units, each with its sign in the count: 1 or -1.
    damage
        What is missing, in sentences. It is empty if the session is whole.
    protocol
        Every key of the protocol as it began, with the defaults filled in. See also `settings`.
    spikes
        Each unit's name, and its spike times in order, in nanoseconds. For a target of several
        units, `spikes[target]` merges those that add to its count; `members` has the others.
    signals
        Each analog signal's `time_ns` and `data`, with a row for each sample. "hand" has x, y and
        z in mm and the grip in N; "acceleration" has x, y and z in g.
    ticks
        Each step of the loop: `time_ns`, `count`, `rate_hz`, `threshold_hz`, `cursor` and more.
    blocks
        Each block's `label`, `kind`, `start_ns`, `stop_ns`, and what it was `ended_by`.
    trials
        Each finished trial's `block`, `outcome` and the times of its phases.
    rewards
        Each reward that passed the safety gate: `time_ns`, `cause`, `pulse_ms` and more.
    stimulations
        Each pulse on the stimulation output, and each sham.
    refusals
        Each reward or stimulation that was due but was stopped, with the `reason`.
    commands
        What the operator typed, and when.
    events
        The engine's other decisions, such as a change of target or threshold.
    gaps
        Stretches from `start_ns` to `stop_ns` whose data are missing or cannot be trusted.
    latencies
        How long the loop took to decide, in a live session: `time_ns` and `latency_ns`.
    sync_pulses
        Each pulse on the sync output: `time_ns`, `number` and `pulse_ms`.
    electrodes
        Each electrode's `threshold_uv`, `filter` and `sorting`, at the start and after any change.
    settings
        Each change to the protocol: `time_ns`, `key`, its `value` and `previous` value as JSON, and
        its `cause`, which is the operator or a block that has values of its own.
    notes
        The operator's notes, also those that were added afterwards.

    Examples
    --------
    >>> session = open_session("S")
    >>> session.blocks["kind"].tolist()
    ['movement', 'observation', 'bmi', 'movement']
    >>> earned = session.rewards["cause"] == "bmi"
    >>> earned_s = session.rewards["time_ns"][earned] / 1e9
    """

    folder: Path
    seed: int
    target: str | None
    members: dict[str, int]
    damage: list[str]
    protocol: dict[str, Any] = field(repr=False)
    spikes: dict[str, Int64s] = field(repr=False)
    signals: dict[str, Signal] = field(repr=False)
    ticks: Table = field(repr=False)
    blocks: Table = field(repr=False)
    trials: Table = field(repr=False)
    rewards: Table = field(repr=False)
    stimulations: Table = field(repr=False)
    refusals: Table = field(repr=False)
    commands: Table = field(repr=False)
    events: Table = field(repr=False)
    gaps: Table = field(repr=False)
    latencies: Table = field(repr=False)
    sync_pulses: Table = field(repr=False, default_factory=dict)
    electrodes: Table = field(repr=False, default_factory=dict)
    settings: Table = field(repr=False, default_factory=dict)
    notes: list[str] = field(repr=False, default_factory=list)


def open_session(path: str | PathLike[str]) -> Session:
    """Read a session into memory, as NumPy arrays.

    A session that is still running gives all that is recorded so far. A damaged one gives all
    that can be read, with a warning.

    Parameters
    ----------
    path
        The folder that `bmiloop run`, `replay`, `simulate` or `demo` wrote.

    Returns
    -------
    Session
        Its spikes, ticks, trials, rewards and the rest, with times in nanoseconds.

    Raises
    ------
    InputError
        If this is no session, is beyond reading, or needs a later release of bmiloop.

    Examples
    --------
    >>> session = open_session("S")
    >>> spikes_ns = session.spikes[session.target]
    >>> spikes_ns.dtype, session.damage
    (dtype('int64'), [])
    """
    with closing(SessionLog(Path(path))) as log:
        session = read_session(log, as_recording(log))
    if session.damage:
        warnings.warn(f"{session.folder} is damaged. {' '.join(session.damage)}", stacklevel=2)
    return session


def read_session(log: SessionLog, recording: Recording) -> Session:
    """Read an open log into memory. `recording` holds its spikes, from `as_recording`."""
    # SQL checks no values, so the tables behind the queries are read as entries first.
    ticks, events = _read_table(log, Tick), _read_table(log, Event)
    log.check([BlockStart, BlockStop])
    blocks = list(log.query(f"SELECT {', '.join(_BLOCK_COLUMNS)} FROM blocks"))
    return Session(
        folder=log.folder,
        seed=log.meta.seed,
        target=(target := read_target(log)),
        members=(members := read_members(log)),
        protocol=log.protocol.model_dump(mode="json"),  # with the defaults of any newer keys
        spikes=_Trains(spike_trains(recording), target, members),
        signals=read_signals(log),
        ticks=ticks,
        blocks=_table(_BLOCK_COLUMNS, blocks),
        trials=_read_table(log, Trial),
        rewards=_read_table(log, Reward),
        stimulations=_read_table(log, Stimulation),
        refusals=_read_table(log, Refusal),
        commands=_read_table(log, Command),
        events=events,
        latencies=_read_table(log, Latency),
        sync_pulses=_read_table(log, SyncPulse),
        electrodes=_read_table(log, ElectrodeSettings),
        settings=_read_table(log, Setting),
        notes=read_notes(log),
        gaps=_read_table(log, Gap),
        damage=read_damage(log),
    )


def spike_trains(recording: Recording) -> dict[str, Int64s]:
    """Each unit's name, and its spike times in order, in nanoseconds."""
    trains = [np.empty(count, np.int64) for count in recording.spike_counts]
    filled = [0] * len(trains)
    for time_ns, unit in recording.chunks():
        for index, rows in rows_by_key(unit):
            trains[index][filled[index] : filled[index] + len(rows)] = time_ns[rows]
            filled[index] += len(rows)
    return {unit.name: train for unit, train in zip(recording.units, trains, strict=True)}


def _read_table(log: SessionLog, kind: type[Message]) -> Table:
    columns = {column.name: column.type for column in msgspec.structs.fields(kind)}
    return _table(columns, [msgspec.structs.astuple(entry) for entry in log.read(kind)])


def _table(columns: dict[str, Any], rows: Sequence[Sequence[Any]]) -> Table:
    return {
        name: _column([row[index] for row in rows], annotation)
        for index, (name, annotation) in enumerate(columns.items())
    }


def _column(values: list[Any], annotation: Any) -> np.ndarray[Any, Any]:
    kinds = get_args(annotation) or (annotation,)
    if annotation is bool:
        return np.array(values, bool)
    if int not in kinds and float not in kinds:
        return np.array([value or "" for value in values], str)
    numbers = np.array([value or 0 for value in values], np.int64 if int in kinds else np.float64)
    if type(None) in kinds:
        return np.ma.MaskedArray(numbers, mask=[value is None for value in values])
    return numbers
