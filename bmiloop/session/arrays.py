"""The Python API: a session as NumPy arrays."""

import warnings
from collections.abc import Sequence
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
    Event,
    Gap,
    Latency,
    Message,
    Refusal,
    Reward,
    Stimulation,
    Tick,
    Trial,
)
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

Table: TypeAlias = dict[str, np.ndarray[Any, Any]]

_BLOCK_COLUMNS = {"label": str, "kind": str, "start_ns": int, "stop_ns": int, "ended_by": str}


@dataclass(frozen=True)
class Session:
    """A whole session in memory. Times are int64 nanoseconds on the source's clock.

    Each table maps its columns' names to arrays, so `pandas.DataFrame(session.ticks)` works.
    A numeric column that can lack a value is a masked array; missing text is "".
    """

    folder: Path
    seed: int
    target: str | None
    members: dict[str, int]
    damage: list[str]  # what is missing, in sentences; empty if the session is whole
    protocol: dict[str, Any] = field(repr=False)
    spikes: dict[str, Int64s] = field(repr=False)  # each unit's times, in order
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


def open_session(path: str | PathLike[str]) -> Session:
    """Read a session's folder; one that is still running gives all that is recorded so far."""
    with closing(SessionLog(Path(path))) as log:
        session = read_session(log, as_recording(log))
    if session.damage:
        warnings.warn(f"{session.folder} is damaged. {' '.join(session.damage)}", stacklevel=2)
    return session


def read_session(log: SessionLog, recording: Recording) -> Session:
    # SQL checks no values, so the tables behind the queries are read as entries first.
    ticks, events = _read_table(log, Tick), _read_table(log, Event)
    log.check([BlockStart, BlockStop])
    blocks = list(log.query(f"SELECT {', '.join(_BLOCK_COLUMNS)} FROM blocks"))
    return Session(
        folder=log.folder,
        seed=log.meta.seed,
        target=read_target(log),
        members=read_members(log),
        protocol=log.protocol.model_dump(mode="json"),  # with the defaults of any newer keys
        spikes=spike_trains(recording),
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
        gaps=_read_table(log, Gap),
        damage=read_damage(log),
    )


def spike_trains(recording: Recording) -> dict[str, Int64s]:
    trains = [np.empty(count, np.int64) for count in recording.spike_counts]
    filled = [0] * len(trains)
    for time_ns, unit in recording.chunks():
        order = np.argsort(unit, kind="stable")
        present, starts = np.unique(unit[order], return_index=True)
        for index, part in zip(present, np.split(time_ns[order], starts[1:]), strict=False):
            trains[index][filled[index] : filled[index] + len(part)] = part
            filled[index] += len(part)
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
