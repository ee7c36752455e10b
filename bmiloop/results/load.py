"""Makes the Dataset of a session or a recording, with the tables that go with it."""

from bisect import bisect_right
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmiloop import messages
from bmiloop.analysis.counts import count_between
from bmiloop.analysis.exposure import recorded_ns
from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from bmiloop.readers.census import take_census
from bmiloop.readers.pauses import SUSPECT_EVENTS
from bmiloop.readers.recording import Recording, describe_breaks, spans_of
from bmiloop.readers.spans import complement, total_ns, union, without
from bmiloop.results import logged
from bmiloop.results.chosen_units import choose_units, present_name
from bmiloop.results.dataset import Dataset
from bmiloop.results.options import Options
from bmiloop.results.tables import (
    SLIP_NS,
    Block,
    Trial,
    read_blocks,
    read_contingencies,
    without_overlaps,
)
from bmiloop.results.trial_table import read_trials
from bmiloop.session.alarms import read_alarms
from bmiloop.session.arrays import read_session, spike_trains
from bmiloop.session.contents import as_recording
from bmiloop.session.log import SessionLog, is_session
from bmiloop.units import list_names

# So many neurons do not all fall silent at once. Fewer may, and a protocol may even ask for it.
_UNITS_NEVER_SILENT = 4


def load_dataset(path: Path, options: Options) -> Dataset:
    """Read a session or a recording, with the tables, target and units that the options name."""
    session, alarms = None, []
    if is_session(path):
        with closing(SessionLog(path)) as log:
            recording = as_recording(log)
            session, entries = read_session(log, recording), list(log.read(messages.Trial))
            alarms = read_alarms(log)
        warnings = list(logged.alarm_doubts(alarms, recording))
        trains, trials = session.spikes, [logged.logged_trial(trial) for trial in entries]
        blocks = logged.logged_blocks(session)
    else:
        recording = read_recording(
            path,
            sample_rate_hz=options.sample_rate_hz,
            time_unit=options.time_unit,
            select=options.select,
            settings=options.settings,
        )
        trains, trials, blocks = spike_trains(recording), [], []
        warnings = list(recording.warnings)

    target = session.target if session else recording.target
    if options.target:
        target = present_name(recording, options.target, warnings)
    members = {target: 1} if target else {}
    if session and not options.target:
        members = session.members
    if not members.keys() <= trains.keys():
        problem = f"{path} has no unit {target}. Choose from: {list_names(trains)}."
        raise InputError(" ".join([problem, *(session.damage if session else [])]))
    chosen = choose_units(recording, options.units, members)
    data = Dataset(
        path=path,
        trains={name: trains[name] for name in chosen.names},
        target=target,
        members=members,
        start_ns=recording.start_ns,
        stop_ns=recording.stop_ns,
        blocks=blocks,
        trials=trials,
        missing=chosen.missing,
        session=session,
        trial_sheet=None,
        warnings=warnings + chosen.warnings,
        side=options.side,
        contingencies=logged.planned_contingencies(session),
        idle=logged.idle_spans(session, alarms, recording.stop_ns),
        suspect=logged.suspect_spans(alarms, recording.stop_ns),
        census=take_census(recording, chosen.names),
        notes=list(recording.notes),
        own_epochs=recording.sheets.get("blocks"),
    )
    data = _with_tables(data, recording, options)
    return data if session else _without_empty_intervals(_with_silences(data, recording))


def _with_tables(data: Dataset, recording: Recording, options: Options) -> Dataset:
    """Take blocks and trials from the tables that were given, or else from the recording's own."""
    block_sheet, trial_sheet = (
        data.read_table(options, key, ["start", "stop"])
        if key in options.tables
        else recording.sheets.get(key)
        for key in ("blocks", "trials")
    )
    blocks, trials, warnings = data.blocks, data.trials, list(data.warnings)
    if block_sheet is not None and (options.blocks or (block_sheet and block_sheet.has("kind"))):
        listed = read_blocks(block_sheet, skips_unknown=not options.blocks)
        contingencies = data.contingencies | read_contingencies(block_sheet, listed)
        data = replace(data, contingencies=contingencies)
        if len(listed) < len(block_sheet):
            count = len(block_sheet) - len(listed)
            data.notes.append(f"Epochs that are not tagged as a kind of block: {count}.")
        listed = without_overlaps(listed, block_sheet.path, warnings)
        given = data.within(listed, block_sheet, warnings)
        blocks = [Block(block.label, block.kind, *data.clip(block)) for block in given]
        warnings += [
            f"Block {whole.label} runs beyond the recording, and only the part within it is used."
            for whole, part in zip(given, blocks, strict=True)
            if whole != part
        ]
    elif trial_sheet is None:
        return data
    if trial_sheet is not None:
        listed_trials = read_trials(trial_sheet, (data.start_ns, data.stop_ns), warnings)
        trials = data.within(listed_trials, trial_sheet, warnings)
    starts_ns = [block.start_ns for block in blocks]

    def block_of(trial: Trial) -> str:
        # Not by its very start, which may slip just before that of its block.
        start_ns, stop_ns = data.clip(trial)
        time_ns = start_ns + min((stop_ns - start_ns) // 2, SLIP_NS // 10)
        index = bisect_right(starts_ns, time_ns) - 1
        return blocks[index].label if index >= 0 and time_ns < blocks[index].stop_ns else ""

    trials = [trial._replace(block=block_of(trial)) for trial in trials]
    return replace(data, blocks=blocks, trials=trials, trial_sheet=trial_sheet, warnings=warnings)


def _with_silences(data: Dataset, recording: Recording) -> Dataset:
    """Take long silences of all units for pauses, or warn that they may be."""
    if not recording.silences:
        return data
    silent = spans_of(recording.silences)
    blocks = [block.span_ns for block in data.blocks]
    said = f"No unit fires {describe_breaks(recording.silences)}. That was taken for"
    if sum(map(bool, recording.spike_counts)) < _UNITS_NEVER_SILENT:
        warning = f"{said} silence. If the recording was paused, keep that time out of the blocks."
    else:
        warning = f"{said} a pause in the recording, and left out."
        data = replace(data, missing=[*data.missing, *_pauses(silent, data.trials)])
    is_in_a_block = total_ns(without(silent, blocks)) < total_ns(silent)
    return replace(data, warnings=[*data.warnings, warning]) if is_in_a_block else data


def _pauses(silent: Int64s, trials: list[Trial]) -> list[tuple[int, int]]:
    """The silences, less the trials that they only touch.

    A silence begins at the last spike, which comes a little before the end of that spike's trial.
    """
    spans_ns = np.array([trial.span_ns for trial in trials], np.int64).reshape(-1, 2)
    starts_ns, stops_ns = spans_ns.T
    lengths_ns = stops_ns - starts_ns
    silent_ns = lengths_ns - recorded_ns(starts_ns, stops_ns, silent.tolist())
    is_only_touched = silent_ns < np.minimum(lengths_ns // 2, SLIP_NS)
    return [(start, stop) for start, stop in without(silent, spans_ns[is_only_touched]).tolist()]


def _without_empty_intervals(data: Dataset) -> Dataset:
    """Some rigs keep spikes only during trials. Then rates must not count the time between them."""
    if not (data.trials and data.blocks and data.trains):
        return data
    trials = [(trial.start_ns - NS_PER_MS, trial.stop_ns + NS_PER_MS) for trial in data.trials]
    between = complement(union(trials, data.missing), data.start_ns, data.stop_ns)
    trains = list(data.trains.values())
    expected = sum(map(len, trains)) * total_ns(between) / (data.stop_ns - data.start_ns)
    if expected < SUSPECT_EVENTS or count_between(trains, between[:, 0], between[:, 1]).any():
        return data
    warning = "No unit fires between trials, so rates are compared over the trials alone."
    return replace(data, idle=[*map(tuple, between.tolist())], warnings=[*data.warnings, warning])
