"""The folders of Kilosort and Phy. Nothing in them is run or unpickled."""

import ast
import warnings
from collections.abc import Collection
from fractions import Fraction
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.collector import CHECK_THE_RATE, Collector
from bmiloop.readers.curation import Curation
from bmiloop.readers.hints import Hints
from bmiloop.readers.names import cluster_unit
from bmiloop.readers.npy import open_npy
from bmiloop.readers.recording import Recording
from bmiloop.readers.sorters.clusters import add_columns
from bmiloop.readers.sorters.label_files import is_label_file, read_label_files
from bmiloop.text import read_text

_SPIKE_TIMES = "spike_times.npy"
# Some versions of Kilosort write only the second. Phy adds the first when it opens the folder.
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
_PARAMS = "params.py"


def phy_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are Phy's; none if it is not Phy's folder."""
    if _SPIKE_TIMES not in names:
        return set()
    return {_SPIKE_TIMES, _PARAMS, *_CLUSTERS, *filter(is_label_file, names)}


def read_phy(path: Path, hints: Hints) -> Recording:
    """Read a sorter's folder, at the rate given or else that in its params.py."""
    folder = path if path.is_dir() else path.parent
    collector = Collector(folder, CHECK_THE_RATE)
    present = (folder / name for name in _CLUSTERS if (folder / name).exists())
    with (
        open_npy(folder / _SPIKE_TIMES) as times,
        open_npy(next(present, folder / _CLUSTERS[0])) as clusters,
    ):
        period_s = _find_period_s(folder / _PARAMS, hints)
        curation = Curation[int](collector)
        read_label_files(folder, curation, collector)
        labelled = curation.settle()
        add_columns(collector, times, clusters, period_s, lambda n: labelled(n, cluster_unit(n)))
    return collector.finish("Phy/Kilosort")


def _find_period_s(params: Path, hints: Hints) -> Fraction:
    is_needed = hints.sample_rate_hz is None and params.exists()
    lines = read_text(params, max_bytes=1 << 20).splitlines() if is_needed else []
    # Line by line, because the whole often fails to parse: dat_path = 'C:\Users\...'.
    rates = [_assigned_rate(line) for line in lines if "sample_rate" in line]
    rate = next((rate for rate in reversed(rates) if rate is not None), None)
    if period_s := hints.sample_period_s(rate, params):
        return period_s
    raise InputError(
        f"{params.parent} does not give its sampling rate. Write a line such as "
        f"`sample_rate = 30000` in {params}, or give --sample-rate HZ (not with --source)."
    )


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
