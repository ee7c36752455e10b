"""The folders of Kilosort and Phy. Nothing in them is run or unpickled."""

import ast
import warnings
from collections.abc import Collection
from fractions import Fraction
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.collector import CHECK_THE_RATE, Collector
from bmiloop.readers.curation import Curation
from bmiloop.readers.files import folder_of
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
PARAMS = "params.py"


def phy_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are Phy's; none if it is not Phy's folder."""
    if _SPIKE_TIMES not in names:
        return set()
    return {_SPIKE_TIMES, PARAMS, *_CLUSTERS, *filter(is_label_file, names)}


def read_phy(path: Path, hints: Hints) -> Recording:
    """Read a sorter's folder, at the rate given or else that in its params.py."""
    folder = folder_of(path)
    collector = Collector(folder, CHECK_THE_RATE)
    present = (folder / name for name in _CLUSTERS if (folder / name).exists())
    with (
        open_npy(folder / _SPIKE_TIMES) as times,
        open_npy(next(present, folder / _CLUSTERS[0])) as clusters,
    ):
        period_s = _find_period_s(folder / PARAMS, hints)
        curation = Curation[int](collector)
        read_label_files(folder, curation, collector)
        labelled = curation.settle()
        add_columns(collector, times, clusters, period_s, lambda n: labelled(n, cluster_unit(n)))
    return collector.finish("Phy/Kilosort")


def _find_period_s(params: Path, hints: Hints) -> Fraction:
    is_needed = hints.sample_rate_hz is None and params.exists()
    rate = read_params(params).get("sample_rate") if is_needed else None
    if period_s := hints.sample_period_s(rate, params):
        return period_s
    raise InputError(
        f"{params.parent} does not give its sampling rate. Write a line such as "
        f"`sample_rate = 30000` in {params}, or give --sample-rate HZ (not with --source)."
    )


def read_params(path: Path) -> dict[str, object]:
    """The constant that params.py assigns to each name, or the text of whatever else it assigns."""
    params: dict[str, object] = {}
    # Line by line, because the whole often fails to parse: dat_path = 'C:\Users\...'.
    for line in read_text(path, max_bytes=1 << 20).splitlines():
        name, _, text = map(str.strip, line.partition("="))
        if name == "dat_path":  # kept as it is written, since its backslashes are no escapes
            params[name] = text
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                statements = ast.parse(line.strip()).body
        except (SyntaxError, RecursionError, MemoryError):
            continue
        match statements:
            case [ast.Assign(targets=[ast.Name(id=name)], value=value)]:
                params[name] = value.value if isinstance(value, ast.Constant) else text
    return params
