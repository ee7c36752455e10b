"""The folders of Kilosort and Phy. Nothing in them is run or unpickled."""

import ast
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.recording import Recording
from bmiloop.readers.times import sample_period_s, samples_to_ns
from bmiloop.text import open_input, read_text
from bmiloop.units import Unit, UnitKind, list_names

SPIKE_TIMES = "spike_times.npy"
KIND_BY_LABEL: dict[str, UnitKind] = {
    "good": "sorted",
    "mua": "unsorted",
    "unsorted": "unsorted",
    "noise": "noise",
}

# Some versions of Kilosort write only the second. Phy adds the first when it opens the folder.
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
_LABELS = ("cluster_KSLabel.tsv", "cluster_groups.csv", "cluster_group.tsv")  # the last one wins
_PARAMS = "params.py"
_BLOCK_SPIKES = 1 << 18

PHY_FILES = (SPIKE_TIMES, _PARAMS, *_CLUSTERS, *_LABELS)


def read_phy(folder: Path, sample_rate_hz: float | None) -> Recording:
    """Read a sorter's folder, at the rate given or else that in its params.py."""
    samples = _read_integers(folder / SPIKE_TIMES)
    present = (folder / name for name in _CLUSTERS if (folder / name).exists())
    clusters = _read_integers(next(present, folder / _CLUSTERS[0]))
    if len(clusters) != len(samples):
        raise InputError(
            f"{folder} has {len(samples):,} spike times but {len(clusters):,} cluster numbers. "
            "Copy both files again, from one run of the sorter."
        )
    period_s = _find_period_s(folder / _PARAMS, sample_rate_hz)
    labels = _read_labels(folder)

    def unit(cluster: int) -> Unit:
        name = str(cluster)
        if not labels:
            return Unit(name, name, "sorted")
        return Unit(name, name, KIND_BY_LABEL.get(labels.get(cluster, ""), "unsorted"))

    collector = Collector(folder, place_name="spike", span_advice="Check the sampling rate.")
    for first in range(0, len(samples), _BLOCK_SPIKES):
        block = slice(first, first + _BLOCK_SPIKES)
        time_ns = samples_to_ns(folder / SPIKE_TIMES, samples[block], period_s)
        collector.add_clusters(time_ns, clusters[block], unit, first_place=first + 1)
    notes = []
    if unknown := set(labels.values()) - KIND_BY_LABEL.keys():
        notes.append(
            f"{folder} has clusters labelled {list_names(unknown, 5)}, which count as unsorted. "
            "The known labels are good, mua and noise."
        )
    return collector.finish("Phy/Kilosort", warnings=notes)


def _read_integers(path: Path) -> np.ndarray[Any, Any]:
    with open_input(path), explaining_damage(path, "a NumPy file of numbers"):
        array = np.asarray(np.lib.format.open_memmap(path, mode="r"))  # which refuses pickles
    if array.size and array.size != max(array.shape, default=1):
        raise damaged(path, "a sorter's list of spikes", f"its shape is {array.shape}")
    array = array.reshape(-1)
    # MATLAB saves whole numbers as doubles unless it is told otherwise.
    is_whole = array.dtype.kind == "f" and np.all((abs(array) < 2**53) & (array == array.round()))
    if array.dtype.kind not in "iu" and not is_whole:
        raise InputError(
            f"{path} does not hold whole numbers. Use the sorter's own file, "
            "in which times are sample numbers and not seconds."
        )
    return array.astype(np.int64) if is_whole else array


def _find_period_s(params: Path, sample_rate_hz: float | None) -> Fraction:
    if sample_rate_hz is not None:
        return sample_period_s(sample_rate_hz, "--sample-rate")
    lines = read_text(params, max_bytes=1 << 20).splitlines() if params.exists() else []
    # Line by line, because the whole often fails to parse: dat_path = 'C:\Users\...'.
    rates = [rate for line in lines if (rate := _assigned_rate(line)) is not None]
    if not rates:
        raise InputError(
            f"{params.parent} does not give its sampling rate. Write a line such as "
            f"`sample_rate = 30000` in {params}, or give --sample-rate HZ (not with --source)."
        )
    return sample_period_s(rates[-1], str(params))


def _assigned_rate(line: str) -> object:
    """The constant that a line assigns to sample_rate, or the text of whatever else it assigns."""
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(line.strip()).body
    except (SyntaxError, RecursionError, MemoryError):
        return None
    match statements:
        case [ast.Assign(targets=[ast.Name(id="sample_rate")], value=value)]:
            return value.value if isinstance(value, ast.Constant) else ast.unparse(value)
    return None


def _read_labels(folder: Path) -> dict[int, str]:
    """Each cluster's label, such as 'good'. A curator's overrides the sorter's."""
    labels: dict[int, str] = {}
    for path in filter(Path.exists, (folder / name for name in _LABELS)):
        from bmiloop.readers.sheet import read_sheet  # only now, because it loads numba

        sheet = read_sheet(path, [], others=["cluster_id"])
        # Kilosort's cluster_group.tsv is a copy of its own labels, header and all.
        column = sheet.text(
            "KSLabel" if sheet.has("KSLabel") and not sheet.has("group") else "group"
        )
        for row, (cluster, label) in enumerate(
            zip(sheet.numbers("cluster_id"), column, strict=True)
        ):
            if not cluster.is_integer():
                raise sheet.error(row, "cluster_id is not a whole number. Correct it.")
            if label:
                labels[int(cluster)] = label.casefold()
    return labels
