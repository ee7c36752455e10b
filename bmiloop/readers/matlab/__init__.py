"""MATLAB files: CellExplorer's struct, nested cells or structs of spike times, and the like.

`search` finds what could be spikes, `choice` decides between several finds, and `units` reads them.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.hints import GIVE_TIME_UNIT, Hints
from bmiloop.readers.matlab.choice import choose
from bmiloop.readers.matlab.search import Find, is_neural, search_file
from bmiloop.readers.matlab.units import add_finds
from bmiloop.readers.matlab.values import Numbers, Value, scalars
from bmiloop.readers.recording import Recording
from bmiloop.text import open_input
from bmiloop.units import list_names

_SPIKES, _METRICS = ".spikes.cellinfo.mat", ".cell_metrics.cellinfo.mat"  # CellExplorer's files
# Many trains in so short a time are probably one unit's trials.
_MANY_TRAINS, _TRIAL_NS = 8, 15 * NS_PER_S


def read_matlab(path: Path, hints: Hints) -> Recording:
    """Read the variable that holds the spikes: the only one that could, or that --select names."""
    collector = Collector(path, GIVE_TIME_UNIT)
    with _open(path) as loaders:
        variables = _read_variables(collector, loaders, hints)
        finds = choose(path, search_file(variables), hints, variables)
        collector.notes.append(f"The spikes are those in {list_names((f.name for f in finds), 5)}.")
        add_finds(collector, finds, hints, _tagged_bad(collector))
        return _doubt_trials(collector.finish("MATLAB"), finds[0])


def _doubt_trials(recording: Recording, find: Find) -> Recording:
    """Warn of many short trains. Cells by unit and trial look just like cells by tetrode."""
    if len(recording.units) < _MANY_TRAINS:
        return recording
    first_ns, last_ns = np.full(
        (2, len(recording.units)), [[recording.stop_ns], [recording.start_ns]]
    )
    for time_ns, unit in recording.chunks():
        np.minimum.at(first_ns, unit, time_ns)
        np.maximum.at(last_ns, unit, time_ns)
    if (usual_ns := np.median(last_ns - first_ns)) >= _TRIAL_NS:
        return recording
    doubt = (
        f"In {recording.path}, the {len(first_ns)} trains of {find.name} last only about "
        f"{usual_ns / NS_PER_S:.1f} s, and each was read as a unit. If they are trials, save one "
        "vector for each unit, with all its times on the recording's clock."
    )
    return replace(recording, warnings=(*recording.warnings, doubt))


def _open(path: Path) -> AbstractContextManager[dict[str, Callable[[], Value]]]:
    with open_input(path) as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        from bmiloop.readers.matlab.version73 import open_version73

        return open_version73(path)
    from bmiloop.readers.matlab.version5 import open_version5

    return open_version5(path)


def _read_variables(
    collector: Collector, loaders: Mapping[str, Callable[[], Value]], hints: Hints
) -> dict[str, Value]:
    """Those that can be read. A saved workspace may hold others that are too large."""
    variables, errors = {}, {}
    for name, load in loaders.items():
        try:
            value = load()
            if isinstance(value, Numbers) and value.is_vector:
                value.values  # noqa: B018 (so that any error shows here)
            variables[name] = value
        except InputError as error:
            is_wanted = name in hints.select if hints.select else is_neural(name)
            if is_wanted:
                raise
            errors[name] = error
    if errors and not any(find.is_likely for find in search_file(variables)):
        raise next(iter(errors.values()))
    collector.notes += [
        f"The variable {name} was not read. {error}" for name, error in errors.items()
    ]
    return variables


def _tagged_bad(collector: Collector) -> set[str]:
    """The units that were tagged as bad in CellExplorer, which keeps its tags in another file."""
    path = collector.path
    metrics = path.with_name(path.name.removesuffix(_SPIKES) + _METRICS)
    if not (path.name.endswith(_SPIKES) and metrics.exists()):
        return set()
    try:
        with _open(metrics) as loaders:
            value = loaders["cell_metrics"]() if "cell_metrics" in loaders else None
            for key in ("tags", "Bad"):
                value = value.get(key) if isinstance(value, dict) else None
            return set(map(str, scalars(value)))
    except InputError as error:
        collector.warnings.append(f"CellExplorer's tags were not used. {error}")
        return set()
