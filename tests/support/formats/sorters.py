"""What sorters write, and NWB."""

import json

import h5py
import numpy as np
from numcodecs import Blosc, Delta

from support.formats.made import RATE_HZ


def numbered(made, first=0):
    return [str(first + n) for n in range(len(made.units))]


def write_phy(folder, made):
    ticks, index = made.merged()
    np.save(folder / "spike_times.npy", ticks.astype(np.uint64))
    np.save(folder / "spike_clusters.npy", index.astype(np.int32))
    (folder / "params.py").write_text(f"sample_rate = {RATE_HZ}.\n")
    rows = "".join(f"{n}\t{unit.label}\n" for n, unit in enumerate(made.units))
    (folder / "cluster_group.tsv").write_text(f"cluster_id\tgroup\n{rows}")
    return folder, numbered(made)


def write_klusters(folder, made, pattern="a.{kind}.{shank}"):
    clusters = {number: (number + 1) % 256 for number in range(256)}
    for shank in made.tetrodes:
        ticks, index = made.on(shank).merged()
        own = np.array([clusters[unit.number] for unit in made.on(shank).units])
        for kind, numbers in (("res", ticks.tolist()), ("clu", [len(own), *own[index].tolist()])):
            (folder / pattern.format(kind=kind, shank=shank)).write_text(
                "".join(f"{n}\n" for n in numbers)
            )
    rate = f"<acquisitionSystem><samplingRate>{RATE_HZ}</samplingRate></acquisitionSystem>"
    (folder / "a.xml").write_text(f"<parameters>{rate}</parameters>")
    return folder, [f"shank{unit.tetrode}_{clusters[unit.number]}" for unit in made.units]


def write_alf(folder, made):
    ticks, index = made.merged()
    (probe := folder / "alf/probe00").mkdir(parents=True)
    np.save(probe / "spikes.times.npy", ticks / RATE_HZ)
    np.save(probe / "spikes.clusters.npy", index)
    codes = [{"noise": 0, "mua": 1, "good": 2}[unit.label] for unit in made.units]
    np.save(probe / "clusters._phy_annotation.npy", np.array(codes, float)[:, None])
    return folder, numbered(made)


def write_spikeinterface(folder, made):
    ticks, index = made.merged()
    spikes = np.zeros(
        len(ticks), [(name, "<i8") for name in ("sample_index", "unit_index", "segment_index")]
    )
    spikes["sample_index"], spikes["unit_index"] = ticks, index
    np.save(folder / "spikes.npy", spikes)
    info = {"sampling_frequency": RATE_HZ, "unit_ids": numbered(made, 10), "num_segments": 1}
    (folder / "numpysorting_info.json").write_text(json.dumps(info))
    (folder / "properties").mkdir()
    np.save(folder / "properties/quality.npy", made.column("label"))
    return folder, info["unit_ids"]


def write_npz(folder, made):
    ticks, index = made.merged()
    np.savez_compressed(
        folder / "sorting_cached.npz",
        unit_ids=np.arange(len(made.units)) + 10,
        num_segment=[1],
        sampling_frequency=[float(RATE_HZ)],
        spike_indexes_seg0=ticks,
        spike_labels_seg0=index + 10,
    )
    (folder / "properties").mkdir()
    np.save(folder / "properties/bombcell_label.npy", made.column("label"))
    return folder, numbered(made, 10)


def write_zarr_array(path, values, chunk=100_000, filters=()):
    path.mkdir(parents=True)
    chunk, compressor = min(chunk, len(values)), Blosc()
    facts = {
        "shape": values.shape,
        "chunks": [chunk, *values.shape[1:]],
        "dtype": values.dtype.str,
        "fill_value": 0,
        "order": "C",
        "filters": [each.get_config() for each in filters],
        "compressor": compressor.get_config(),
    }
    (path / ".zarray").write_text(json.dumps(facts))
    for number, first in enumerate(range(0, len(values), chunk)):
        data = np.zeros(facts["chunks"], values.dtype)
        data[: len(values) - first] = values[first : first + chunk]
        for codec in (*filters, compressor):
            data = codec.encode(data)
        (path / (str(number) + ".0" * (values.ndim - 1))).write_bytes(data)


def write_zarr(folder, made):
    ticks, index = made.merged()
    sorting = folder / "analyzer.zarr/sorting"
    write_zarr_array(sorting / "unit_ids", np.array(numbered(made)))
    write_zarr_array(sorting / "properties/quality", made.column("label"))
    write_zarr_array(sorting / "spikes/sample_index", ticks, len(ticks) // 3, [Delta("<i8")])
    write_zarr_array(sorting / "spikes/unit_index", index)
    write_zarr_array(sorting / "spikes/segment_slices", np.array([[0, len(ticks)]]))
    (sorting / ".zattrs").write_text(json.dumps({"num_segments": 1, "sampling_frequency": RATE_HZ}))
    return sorting.parent, numbered(made)


def write_units(path, trains, table="units", **columns):
    """No more of an NWB file than its units need. `obs_intervals` has a list for each unit."""
    with h5py.File(path, "a") as file:
        file.attrs["nwb_version"] = "2.7.0"
        for name, values in {"id": range(len(trains)), "spike_times": trains, **columns}.items():
            if name in ("spike_times", "obs_intervals"):
                file[f"{table}/{name}_index"] = np.cumsum([len(row) for row in values])
                values = np.concatenate(values)
            file[f"{table}/{name}"] = values if isinstance(values, np.ndarray) else list(values)
    return path


def write_nwb(folder, made):
    path = write_units(
        folder / "a.nwb",
        [unit.seconds for unit in made.units],
        quality=[unit.label for unit in made.units],
        obs_intervals=[np.array(made.runs) / RATE_HZ] * len(made.units),
    )
    return path, numbered(made)
