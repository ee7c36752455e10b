"""Finds what could be spike times among MATLAB's values. No format says; there are only customs."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.readers.matlab.values import Cells, Numbers, Value, numbers_of
from bmiloop.readers.names import is_companion

Struct: TypeAlias = Mapping[str, Value]

# Fields are known by their letters, in lower case. Of several, the first is used.
_TIME_FIELDS = [
    stem + unit
    for unit in ("", "s", "sec", "ms")
    for stem in [
        "spiketimes",
        "spiketime",
        "spktimes",
        "spktime",
        "times",
        "time",
        "st",
        "timestamps",
        "timestamp",
    ]
] + ["spikes", "spike", "spiketrain", "spiketrains", "spiketrain", "spk", "ts", "t"]
_CLUSTER_FIELDS = [
    "spikeclusters",
    "clu",
    "clusters",
    "cluster",
    "clusterids",
    "clusterid",
    "units",
    "unit",
    "unitids",
    "unitid",
    "spikeunits",
    "neurons",
    "neuron",
    "neuronid",
    "assigns",
    "ids",
    "id",
    "labels",
    "codes",
]
_CHANNEL_FIELDS = ["channel", "channels", "chan", "electrode", "electrodes", "tetrode"]

_NEURAL = re.compile(r"spike|spk|unit|neur|cell|clu|^sig\d|^dsp\d|^[sm]ua?(?![a-z])", re.IGNORECASE)
_NOT_TIMES = re.compile(
    r"amp(?!le)(?<!tamp)|wave|templ|depth|rate|count|width|isi$|ids?$|chan(nel)?s?$", re.IGNORECASE
)
_FEWEST_UNNAMED = 20  # times in a vector whose name does not speak of spikes
_PLACE = re.compile(r"tet|tt|shank|probe|chan|electrode|area|region", re.IGNORECASE)


class Train(NamedTuple):
    """One unit's times."""

    place: tuple[int, ...]  # in the cells or the struct arrays around it
    times: Numbers
    fields: Struct  # of the struct that holds it, if that is its own


@dataclass(frozen=True)
class Find:
    """A variable, or a part of one, that could hold spikes."""

    name: str  # as in MATLAB: spikes.times, or days{2}
    around: Struct  # the struct that it is a field of, which may hold names and labels
    trains: list[Train] = field(default_factory=list)
    # Or else all the spikes in one vector, with each one's cluster and perhaps its channel.
    columns: tuple[Numbers, ...] = ()
    is_vector: bool = False  # it is a plain vector, and the only train

    @property
    def is_likely(self) -> bool:
        """Whether it would be taken for spikes at first sight."""
        return not self.is_vector or is_neural(self.name)

    @property
    def n_times(self) -> int:
        return self.columns[0].size if self.columns else sum(t.times.size for t in self.trains)

    def describe(self) -> str:
        """A few words, by which a user can tell it from another."""
        if self.columns:
            return f"{self.n_times:,} times with their clusters"
        return f"{self.n_times:,} times" + f" in {len(self.trains):,} trains" * (not self.is_vector)


def is_neural(name: str) -> bool:
    """Whether a name speaks of spikes or units."""
    return bool(_NEURAL.search(name))


def field_named(struct: Struct, names: list[str]) -> str | None:
    """The first of these fields that the struct has, in any case and with any underscores."""
    own = {key.lower().replace("_", ""): key for key in struct}
    return next((own[name] for name in names if name in own), None)


def search_file(variables: Struct) -> list[Find]:
    """All that could be spikes in a file's variables."""
    return list(_in_struct(variables, ""))


def _in_struct(struct: Struct, name: str) -> Iterator[Find]:
    prefix = f"{name}." if name else ""
    key = field_named(struct, _TIME_FIELDS)
    used: set[str] = set()
    if key and (others := _clusters_beside(struct, key)):
        used = {key, *others}
        columns = tuple(each for k in (key, *others) if isinstance(each := struct[k], Numbers))
        found = [Find(prefix + key, struct, columns=columns)]
    else:
        found = list(_search(struct[key], prefix + key, struct)) if key else []
        used = {key or ""}
    yield from found
    # A struct's other fields describe the same spikes. A file's other variables need not.
    if not (name and any(each.is_likely for each in found)):
        for other, value in struct.items():
            if other not in used and not (_NOT_TIMES.search(other) or is_companion(other)):
                yield from _search(value, prefix + other, struct)


def _search(value: Value, name: str, around: Struct) -> Iterator[Find]:
    if isinstance(value, dict):
        yield from _in_struct(value, name)
    elif isinstance(value, Cells):
        trains = _trains_in(value, name)
        # A cell of single numbers is rarely spikes.
        if trains and ("spike" in name.lower() or any(each.times.size > 1 for each in trains)):
            yield Find(name, around, trains)
            return
        for number, item in enumerate(value.items, 1):
            if isinstance(item, dict | Cells):
                place = f"({number})" if value.is_struct else f"{{{number}}}"
                yield from _search(item, name + place, {})
    elif isinstance(value, Numbers) and value.size > 2:
        if value.is_vector and _is_lone_train(value, name, around):
            yield Find(name, around, [Train((), value, {})], is_vector=True)
        elif not value.is_vector and len(value.shape) == 2 and is_neural(name):
            yield from _in_matrix(value.values, name, around)


def _clusters_beside(struct: Struct, key: str) -> list[str]:
    """The fields with a cluster, and perhaps a channel, for each time in the field `key`."""
    if not (isinstance(times := struct[key], Numbers) and times.is_vector and times.size > 1):
        return []
    alike = {
        other: value
        for other, value in struct.items()
        if other != key
        and isinstance(value, Numbers)
        and value.is_vector
        and value.size == times.size
    }
    clusters, channels = (field_named(alike, names) for names in (_CLUSTER_FIELDS, _CHANNEL_FIELDS))
    return [*filter(None, [clusters, channels])]


def _trains_in(value: Value, name: str) -> list[Train] | None:
    """The trains in nested cells or structs; None if these hold anything else."""
    if isinstance(value, Numbers):
        is_train = value.is_vector and _are_times(value, name)
        return [Train((), value, {})] * bool(value.size) if is_train else None
    if isinstance(value, dict):
        return _trains_of_struct(value, name)
    if not isinstance(value, Cells):
        return None if value else []
    trains = []
    for index, item in zip(value.indices(), value.items, strict=True):
        if (inner := _trains_in(item, name)) is None:
            return None
        trains += [train._replace(place=index + train.place) for train in inner]
    return trains


def _trains_of_struct(struct: Struct, name: str) -> list[Train] | None:
    if (key := field_named(struct, _TIME_FIELDS)) and isinstance(times := struct[key], Numbers):
        if _clusters_beside(struct, key) or not (times.is_vector and _are_times(times, name + key)):
            return None
        return [Train((), times, struct)] * bool(times.size)
    data, titles = struct.get("data"), struct.get("fields")
    if isinstance(data, Numbers) and isinstance(titles, str) and titles.startswith("time"):
        # The Frank lab's layout: a row for each spike, and its time in the first column.
        first = numbers_of(data.read()[:, 0] if data.size else data.values)
        return [Train((), first, struct)] * bool(data.size)
    # The units of several tetrodes belong together. Those of several days or trials do not.
    inner = [k for k, v in struct.items() if isinstance(v, Cells) and (k == key or is_neural(k))]
    if len(inner) == 1 and _PLACE.match(name.rpartition(".")[2]):
        return _trains_in(struct[inner[0]], f"{name}.{inner[0]}")
    return None


def _are_times(vector: Numbers, name: str) -> bool:
    """Whether they rise. Under a name that speaks of spikes, it is enough that few are alike."""
    if vector.size < 2:
        return True
    first = vector.values[:1000]
    first = first[~np.isnan(first)]
    if np.all(first[1:] >= first[:-1]):
        return 2 * len(np.unique(first)) > len(first) or len(first) < 3
    return is_neural(name) and len(np.unique(first)) > max(len(first) // 8, 2)


def _is_lone_train(vector: Numbers, name: str, around: Struct) -> bool:
    """Outside a cell, many other things rise too: lists of units, and the time axes of signals."""
    if not _are_times(vector, name) or (vector.size < _FEWEST_UNNAMED and not is_neural(name)):
        return False
    first = vector.values[:1000].astype(float)
    if not len(steps := np.diff(first[np.isfinite(first)])):
        return False
    is_list = np.array_equal(first, first.round()) and np.median(steps) <= 1
    others = (
        other for other in around.values() if isinstance(other, Numbers) and other is not vector
    )
    is_axis = np.allclose(steps, steps[0]) and any(
        vector.size in other.shape for other in others if not other.is_vector
    )
    return not (is_list or is_axis)


def _in_matrix(matrix: np.ndarray[Any, Any], name: str, around: Struct) -> Iterator[Find]:
    """A column of times beside one of clusters, or else a train in each column, padded with NaN."""
    columns = list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)
    if len(columns) == 2:
        clusters, times = sorted(columns, key=lambda column: len(np.unique(column)))
        n_clusters = len(np.unique(clusters))
        if np.array_equal(clusters, np.round(clusters)) and 2 * n_clusters < len(np.unique(times)):
            yield Find(name, around, columns=(numbers_of(times), numbers_of(clusters)))
            return
    trains = [Train((n,), numbers_of(column), {}) for n, column in enumerate(columns, 1)]
    if all(_are_times(train.times, "") for train in trains):
        yield Find(name, around, trains)
