"""The sortings that SpikeInterface saves: a folder of NumPy files, a .npz file, or a Zarr folder.

Its own loader imports whichever class a file names, and unpickles. So they are read here.
"""

import json
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.errors import InputError
from bmiloop.readers.collector import CHECK_THE_RATE, Collector
from bmiloop.readers.curation import Curation, is_label_column
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.files import folder_of
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import MAX_BYTES_IN_MEMORY, check_counts
from bmiloop.readers.npy import NpyColumn, open_npy, read_per_unit
from bmiloop.readers.recording import Recording
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.sorters.clusters import common_length
from bmiloop.readers.sorters.zarr import ZarrColumn
from bmiloop.readers.times import numbers_to_ns
from bmiloop.text import read_text
from bmiloop.units import Unit

_FORMAT = "a sorting of SpikeInterface"
_INFO, _SPIKES = "numpysorting_info.json", "spikes.npy"
_NPZ_FILES = "sorting_cached.npz", "firings.npz"  # of a saved sorting, and of MountainSort
_ZARR_FILES = {".zattrs", "unit_ids", "spikes"}

_Array = np.ndarray[Any, Any]


def spikeinterface_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are a sorting; none if it has none."""
    if _INFO in names:
        return {_INFO, _SPIKES, "si_folder.json"}
    return _ZARR_FILES if _ZARR_FILES.issubset(names) else set(_NPZ_FILES).intersection(names)


def is_npz_sorting(names: Collection[str]) -> bool:
    """Whether a zip archive with these members is a sorting."""
    return "unit_ids.npy" in names and "spike_indexes_seg0.npy" in names


def read_spikeinterface(path: Path, hints: Hints) -> Recording:
    """Read a sorting. Its units keep their ids, and take their kinds from its properties."""
    folder = folder_of(path)
    if path.is_file() and zipfile.is_zipfile(path):
        return _read_npz(path, hints)
    if (folder / _INFO).exists():
        return _read_folder(folder, hints)
    if (folder / ".zattrs").exists():
        return _read_zarr(folder, hints)
    return _read_npz(next(filter(Path.exists, (folder / name for name in _NPZ_FILES))), hints)


def _read_folder(folder: Path, hints: Hints) -> Recording:
    collector = Collector(folder, CHECK_THE_RATE)
    with explaining_damage(folder / _INFO, _FORMAT), open_npy(folder / _SPIKES) as spikes:
        info = _read_json(folder / _INFO)
        segment = _choose_segment(collector, hints, info["num_segments"])
        units = _units(collector, info["unit_ids"], _npy_properties(collector, folder))

        def blocks() -> Iterator[tuple[_Array, _Array]]:
            for rows in spike_slices(common_length(collector, spikes)):
                block = spikes[rows]
                block = block[block["segment_index"] == segment]
                yield block["sample_index"], block["unit_index"]

        period_s = hints.sample_period_s(info["sampling_frequency"], folder / _INFO)
        return _collect(collector, blocks(), period_s, dict(enumerate(units)))


def _read_npz(path: Path, hints: Hints) -> Recording:
    collector = Collector(path, CHECK_THE_RATE)
    with explaining_damage(path, _FORMAT), ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(path))

        def column(name: str) -> NpyColumn:
            member = archive.getinfo(f"{name}.npy")
            return NpyColumn(
                path / name, stack.enter_context(archive.open(member)), member.file_size
            )

        segment = _choose_segment(collector, hints, int(column("num_segment")[:1][0]))
        ids = read_per_unit(column("unit_ids"))
        is_saved_folder = path.name == _NPZ_FILES[0]
        units = _units(
            collector, ids, _npy_properties(collector, path.parent) if is_saved_folder else {}
        )
        samples, labels = (column(f"spike_{what}_seg{segment}") for what in ("indexes", "labels"))
        blocks = _blocks(samples, labels, 0, common_length(collector, samples, labels))
        period_s = hints.sample_period_s(column("sampling_frequency")[:1][0], path)
        return _collect(collector, blocks, period_s, dict(zip(ids, units, strict=True)))


def _read_zarr(folder: Path, hints: Hints) -> Recording:
    collector = Collector(folder, CHECK_THE_RATE)
    with explaining_damage(folder, _FORMAT):
        facts = _read_json(folder / ".zattrs")
        segment = _choose_segment(collector, hints, facts["num_segments"])
        check_counts(folder, units=len(ids := ZarrColumn(folder / "unit_ids")))
        paths = (path for path in sorted(folder.glob("properties/*")) if is_label_column(path.name))
        properties = {path.name: ZarrColumn(path)[: len(ids)].tolist() for path in paths}
        units = _units(collector, ids[:].tolist(), properties)
        samples, indices, slices = (
            ZarrColumn(folder / "spikes" / name)
            for name in ("sample_index", "unit_index", "segment_slices")
        )
        check_counts(folder, spikes=len(samples))
        blocks = _blocks(samples, indices, *slices[segment : segment + 1][0].tolist())
        period_s = hints.sample_period_s(facts["sampling_frequency"], folder)
        return _collect(collector, blocks, period_s, dict(enumerate(units)))


def _read_json(path: Path) -> Any:
    return json.loads(read_text(path, max_bytes=MAX_BYTES_IN_MEMORY // 10))


def _choose_segment(collector: Collector, hints: Hints, count: int) -> int:
    """Each segment's samples count from zero, so they cannot be read as one recording."""
    if count == 1:
        return 0
    name = hints.select_one(collector.path, "segment", map(str, range(min(count, 10_000))))
    collector.notes.append(f"Segment {name} of {count} was read. They count from 0.")
    return int(name)


def _npy_properties(collector: Collector, folder: Path) -> dict[str, list[Any]]:
    properties = {}
    for path in sorted(folder.glob("properties/*.npy")):
        try:
            with open_npy(path) as column:
                properties[path.stem] = read_per_unit(column)
        except InputError as error:
            if is_label_column(path.stem):
                collector.warnings.append(f"Some labels were not used. {error}")
    return properties


def _units(collector: Collector, ids: list[Any], properties: Mapping[str, list[Any]]) -> list[Unit]:
    check_counts(collector.path, units=len(ids))
    curation = Curation[int](collector)
    for name, labels in properties.items():
        curation.add(name, dict(enumerate(labels)))
    labelled = curation.settle()
    units = [labelled(index, Unit.named(str(name))) for index, name in enumerate(ids)]
    if len({unit.name for unit in units}) < len(units):
        raise damaged(collector.path, _FORMAT, "two of its units have one id")
    return units


def _blocks(
    samples: NpyColumn | ZarrColumn, labels: NpyColumn | ZarrColumn, first: int, last: int
) -> Iterator[tuple[_Array, _Array]]:
    if not 0 <= first <= last <= len(samples):
        raise damaged(samples.path, _FORMAT, "a segment reaches beyond its spikes")
    for block in spike_slices(last, start=first):
        yield samples[block], labels[block]


def _collect(
    collector: Collector,
    blocks: Iterable[tuple[_Array, _Array]],
    period_s: Fraction | None,
    units: Mapping[Any, Unit],
) -> Recording:
    if period_s is None:
        raise InputError(f"{collector.path} does not give its rate. Give --sample-rate HZ.")
    for unit in units.values():
        collector.index_of(unit)
    for samples, labels in blocks:
        collector.add_clusters(
            numbers_to_ns(collector.path, samples, period_s), labels, units.__getitem__
        )
    return collector.finish("SpikeInterface sorting")
