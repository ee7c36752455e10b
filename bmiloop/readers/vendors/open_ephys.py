"""The spikes of Open Ephys's binary format, from versions 0.4 to 1.0 of its GUI.

An experiment holds recordings, which share a clock. Each has a folder for every electrode, or
before version 0.6 for every group of electrodes.
"""

import json
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.hints import Hints
from bmiloop.readers.npy import open_npy, whole_numbers
from bmiloop.readers.recording import Recording
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.sorters.clusters import common_length
from bmiloop.readers.spans import union
from bmiloop.readers.times import samples_to_ns
from bmiloop.text import read_text
from bmiloop.units import Unit, list_names, natural_order

STRUCTURE = "structure.oebin"
STRUCTURE_FORMAT = "Open Ephys's description of a recording"

_OWN_FILE = "Use the file that Open Ephys wrote."
_IDS_PER_ELECTRODE = 1 << 32


class _Files(NamedTuple):
    """The names of the files that give each spike's sample number, sorted id and electrode."""

    samples: str
    clusters: str
    electrodes: str


_FILES = _Files("sample_numbers.npy", "clusters.npy", "electrode_indices.npy")
_OLD_FILES = _Files("spike_times.npy", "spike_clusters.npy", "spike_electrode_indices.npy")


@dataclass(frozen=True)
class _Folder:
    """A folder of spikes, with what its recording's structure.oebin says of it."""

    path: Path
    recording: Path | None  # the folder of that file, if it was found
    facts: dict[str, Any]

    @cached_property
    def is_old(self) -> bool:
        return (self.path / _OLD_FILES.electrodes).exists()

    @property
    def files(self) -> _Files:
        return _OLD_FILES if self.is_old else _FILES


def read_structure(path: Path) -> Any:
    """The contents of a structure.oebin, which is JSON."""
    return json.loads(read_text(path, max_bytes=1 << 26))


def open_ephys_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are Open Ephys's spikes; none if it has none."""
    if _OLD_FILES.samples in names and _OLD_FILES.electrodes in names:
        return set(_OLD_FILES)
    return (
        {*_FILES, "timestamps.npy"}
        if _FILES.samples in names and _FILES.clusters in names
        else set()
    )


def read_open_ephys(path: Path, paths: list[Path], hints: Hints) -> Recording:
    """Read the folders of spikes at `paths`, which lie at or below `path`, as one recording."""
    collector = Collector(path, None)
    structures: dict[Path, Any] = {}
    folders = [
        _describe(each, structures) for each in sorted(paths, key=lambda p: natural_order(str(p)))
    ]
    experiments = {(each.recording or path.resolve() / "any").parent for each in folders}
    if len(experiments) > 1:
        raise InputError(
            f"{path} holds several experiments, each with its own clock: "
            f"{list_names(map(str, experiments), 10)}. Name one of them."
        )
    folders = _without_unsorted_copies(folders, collector)
    if len(streams := {str(each.facts.get("stream_name")) for each in folders}) > 1:
        collector.warnings.append(
            f"{path} has the streams {list_names(streams)}. Each is timed by its own sample "
            "numbers, so their clocks may differ."
        )
    spans: dict[Path | None, list[int]] = {}
    has_signal = False
    for folder in folders:
        period_s = _find_period_s(folder, hints)
        edges_ns = spans.setdefault(folder.recording, [])
        edges_ns += _add_spikes(collector, folder, period_s, _prefix(folder, folders))
        edges_ns += (signal_ns := list(_signal_edges_ns(folder, period_s)))
        has_signal |= bool(signal_ns)
    running = union([(min(ns), max(ns) + 1) for ns in spans.values() if ns])
    if not has_signal:  # then nothing says that recording began only at the first spike
        running[:1, 0] = 0
    collector.coverage.add_running(running)
    return collector.finish("Open Ephys binary")


def _describe(path: Path, structures: dict[Path, Any]) -> _Folder:
    path = path.resolve()
    recording = next((each for each in path.parents[:4] if (each / STRUCTURE).is_file()), None)
    if recording is None:
        return _Folder(path, None, {})
    with explaining_damage(file := recording / STRUCTURE, STRUCTURE_FORMAT):
        if recording not in structures:
            entries = read_structure(file).get("spikes") or []
            names = (Path(entry.get("folder") or entry.get("folder_name", "")) for entry in entries)
            structures[recording] = dict(zip(names, entries, strict=True))
        inside = Path(*path.relative_to(recording).parts[1:])
        return _Folder(path, recording, structures[recording].get(inside, {}))


def _without_unsorted_copies(folders: list[_Folder], collector: Collector) -> list[_Folder]:
    """A Spike Sorter saves again what the Spike Detector before it saved, now with its units."""
    rivals: dict[tuple[Path | None, str], list[_Folder]] = {}
    for folder in folders:
        rivals.setdefault((folder.recording, folder.path.name), []).append(folder)
    return [kept for group in rivals.values() for kept in _distinct(group, collector)]


def _distinct(folders: list[_Folder], collector: Collector) -> list[_Folder]:
    """One folder for each set of spikes among these. A sorted one is preferred."""
    if len(folders) == 1:
        return folders
    firsts = {folder.path: _first_samples(folder) for folder in folders}
    best = {firsts[folder.path]: folder for folder in sorted(folders, key=_is_sorted)}
    for folder in folders:
        if (kept := best[firsts[folder.path]]) is not folder:
            collector.notes.append(f"{folder.path} was left out: {kept.path} has its spikes too.")
    return list(best.values())


def _first_samples(folder: _Folder) -> bytes:
    with open_npy(folder.path / folder.files.samples) as samples:
        return samples[:100].tobytes()


def _is_sorted(folder: _Folder) -> bool:
    with open_npy(folder.path / folder.files.clusters) as ids:
        return any(ids[block].any() for block in spike_slices(len(ids)))


def _prefix(folder: _Folder, folders: list[_Folder]) -> str:
    """What its electrodes' names need, to differ from those of the recording's other folders."""
    own = folder.path
    others = [each for each in folders if each.recording == folder.recording and each is not folder]
    if any(each.path.name == own.name for each in others):
        return f"{own.parent.name}/" + (f"{own.name}/" if folder.is_old else "")
    return f"{own.name}/" if folder.is_old and others else ""


def _find_period_s(folder: _Folder, hints: Hints) -> Fraction:
    rate_hz = folder.facts.get("sample_rate")
    if rate_hz is None and (folder.path / "timestamps.npy").exists() and not folder.is_old:
        with (
            open_npy(folder.path / _FILES.samples) as samples,
            open_npy(folder.path / "timestamps.npy") as seconds,
        ):
            if (count := min(len(samples), len(seconds))) > 1:
                first, last = slice(0, 1), slice(count - 1, count)
                if (span_s := float(seconds[last][0] - seconds[first][0])) > 0:
                    rate_hz = round(int(samples[last][0] - samples[first][0]) / span_s, 3)
    if period_s := hints.sample_period_s(rate_hz, (folder.recording or folder.path) / STRUCTURE):
        return period_s
    raise InputError(
        f"{folder.path} holds spikes of Open Ephys, but their sampling rate is not known. Keep it "
        f"in its recording's folder, with {STRUCTURE}, or give --sample-rate HZ."
    )


def _add_spikes(
    collector: Collector, folder: _Folder, period_s: Fraction, prefix: str
) -> list[int]:
    """Hand the collector a folder's spikes, and give some times that include the first and last."""
    edges_ns, units = [], set()
    with ExitStack() as stack:
        names = _OLD_FILES if folder.is_old else (_FILES.samples, _FILES.clusters)
        columns = [stack.enter_context(open_npy(folder.path / name)) for name in names]
        for block in spike_slices(common_length(collector, *columns)):
            samples, keys, *electrodes = (
                whole_numbers(c.path, c[block], _OWN_FILE).astype(np.int64) for c in columns
            )
            if electrodes:
                keys += electrodes[0] * _IDS_PER_ELECTRODE
            time_ns = samples_to_ns(columns[0].path, samples, period_s)
            unit_of = partial(_unit, folder, prefix)
            units |= collector.add_clusters(time_ns, keys, unit_of, first_place=block.start + 1)
            edges_ns += [int(time_ns.min()), int(time_ns.max())]
    for column in columns:
        if column.is_cut:
            collector.cut_short(column.path, units)
    return edges_ns


def _unit(folder: _Folder, prefix: str, key: int) -> Unit:
    """The unit under the name that it has live, from `openephys://`."""
    electrode, sorted_id = divmod(key, _IDS_PER_ELECTRODE)
    name = prefix + (f"Electrode {electrode}" if folder.is_old else folder.path.name)
    return Unit(f"{name}#{sorted_id}", name, "sorted" if sorted_id else "unsorted")


def _signal_edges_ns(folder: _Folder, period_s: Fraction) -> Iterator[int]:
    """The times of the first and last sample of the recording's voltage, if that was kept."""
    if folder.recording is None:
        return
    name = "timestamps.npy" if folder.is_old else _FILES.samples
    stream = folder.facts.get("stream_name", "")
    paths = list(folder.recording.glob(f"continuous/*{stream}/{name}"))
    if len(paths) == 1:
        with open_npy(paths[0]) as samples:
            if samples.dtype.kind in "iu":
                edges: Int64s = np.concatenate([samples[:1], samples[-1:]])
                yield from samples_to_ns(paths[0], edges, period_s).tolist()
