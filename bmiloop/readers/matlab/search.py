"""Finds what could be spike times among MATLAB's values. No format says; there are only customs."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.readers.matlab.values import Cells, Numbers, Value, numbers_of, unpadded
from bmiloop.readers.names import is_companion
from bmiloop.readers.places import find_places
from bmiloop.readers.trial_mix import names_trials
from bmiloop.wording import plural

Struct: TypeAlias = Mapping[str, Value]

# Fields are known by their letters, in lower case. Of several, the first is used.
_TIMES = "spiketimes|spiketime|spktimes|spktime|times|time|st|timestamps|timestamp"
_TIME_FIELDS = "|".join(
    stem + unit for unit in ("", "s", "sec", "ms") for stem in _TIMES.split("|")
)
_TIME_FIELDS += "|spikes|spike|spiketrain|spiketrains|spk|ts|t"
# Beside a vector of times, the first of these in a name makes it the vector of their clusters.
_CLUSTER_WORDS = "clu", "unit", "neur", "cell", "sort", "assign", "templ", "label", "code", "id"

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


class Columns(NamedTuple):
    """All the spikes in one vector, with other vectors that say more about each."""

    times: Numbers
    clusters: Numbers | None
    others: Mapping[str, Numbers]  # such as its channel or its trial


@dataclass(frozen=True)
class Find:
    """A variable, or a part of one, that could hold spikes."""

    name: str  # as in MATLAB: spikes.times, or days{2}
    around: Struct  # the struct that it is a field of, which may hold names and labels
    trains: list[Train] = field(default_factory=list)
    columns: Columns | None = None  # in place of trains
    is_vector: bool = False  # it is a plain vector, and the only train

    @property
    def is_likely(self) -> bool:
        """Whether it would be taken for spikes at first sight."""
        return not self.is_vector or is_neural(self.name)

    @property
    def n_times(self) -> int:
        return self.columns.times.size if self.columns else sum(t.times.size for t in self.trains)

    def describe(self) -> str:
        """A few words, by which a user can tell it from another."""
        if self.columns:
            return f"{self.n_times:,} times with their clusters"
        if self.is_vector:
            return f"{self.n_times:,} times"
        return f"{self.n_times:,} times in {len(self.trains):,} {plural(len(self.trains), 'train')}"


def is_neural(name: str) -> bool:
    """Whether a name speaks of spikes or units."""
    return bool(_NEURAL.search(name))


def field_named(struct: Struct, names: str) -> str | None:
    """The first of the fields "a|b" that the struct has, in any case and with any underscores."""
    own = {key.lower().replace("_", ""): key for key in struct}
    return next((own[name] for name in names.split("|") if name in own), None)


def search_file(variables: Struct) -> list[Find]:
    """All that could be spikes in a file's variables."""
    return list(_in_struct(variables, ""))


def _in_struct(struct: Struct, name: str) -> Iterator[Find]:
    prefix = f"{name}." if name else ""
    key = field_named(struct, _TIME_FIELDS)
    if key and (columns := _columns_of(struct, key)):
        used = {
            key,
            *(name for name, value in struct.items() if value is columns.clusters),
            *columns.others,
        }
        found = [Find(prefix + key, struct, columns=columns)]
    else:
        found = list(_search(struct[key], prefix + key, struct)) if key else []
        used = {key or ""}
        if name and len(found) == 1 and found[0].is_vector:  # the struct is one unit, by its name
            train = found[0].trains[0]._replace(fields=struct)
            found = [Find(name, struct, [train], is_vector=True)] if found[0].is_likely else found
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


def _columns_of(struct: Struct, key: str) -> Columns | None:
    """The times in the field `key`, if other fields give each one's cluster, place or trial."""
    if not (isinstance(times := struct[key], Numbers) and times.is_vector and times.size > 1):
        return None
    alike = {
        name: value
        for name, value in struct.items()
        if name != key and isinstance(value, Numbers) and value.is_vector
        if value.size == times.size and _are_whole(value.values[:1000])
    }
    names = list(alike)
    known = [*(names[index] for index in find_places(names)), *filter(names_trials, names)]
    # Clusters repeat, unlike the same times in samples.
    rest = [
        n
        for n in names
        if n not in known and len(np.unique(alike[n].values)) <= max(times.size // 2, 2)
    ]
    named = [name for word in _CLUSTER_WORDS for name in rest if word in name.lower()]
    clusters = next(iter(named), None)
    if clusters is None and not known:
        return None
    return Columns(
        times, alike[clusters] if clusters else None, {name: alike[name] for name in known}
    )


def _trains_in(value: Value, name: str) -> list[Train] | None:
    """The trains in nested cells or structs; None if these hold anything else."""
    if isinstance(value, Numbers):
        is_train = value.is_vector and _are_times(value, name)
        return _unless_empty(value, {}) if is_train else None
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
        if not (times.is_vector and _are_times(times, name + key)):
            return None
        # One unit's struct may give each spike's channel or cluster too, but then all are alike.
        columns = _columns_of(struct, key)
        if columns and any(
            np.ptp(each.values) for each in (columns.clusters, *columns.others.values()) if each
        ):
            return None
        return _unless_empty(times, struct)
    data, titles = struct.get("data"), struct.get("fields")
    if isinstance(data, Numbers) and isinstance(titles, str) and titles.startswith("time"):
        # The Frank lab's layout: a row for each spike, and its time in the first column.
        first = numbers_of(data.read()[:, 0] if data.size else data.values)
        return _unless_empty(first, struct)
    # The units of several tetrodes belong together. Those of several days or trials do not.
    inner = [k for k, v in struct.items() if isinstance(v, Cells) and (k == key or is_neural(k))]
    if len(inner) == 1 and _PLACE.match(name.rpartition(".")[2]):
        return _trains_in(struct[inner[0]], f"{name}.{inner[0]}")
    return None


def _unless_empty(times: Numbers, fields: Struct) -> list[Train]:
    """An empty array only holds a place, and is no unit."""
    return [Train((), times, fields)] if times.size else []


def _are_times(vector: Numbers, name: str) -> bool:
    """Whether they rise. Under a name that speaks of spikes, it is enough that few are alike."""
    if vector.size < 2:
        return True
    first = unpadded(vector.values)[:1000]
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
    is_list = _are_whole(first) and np.median(steps) <= 1
    others = (
        other for other in around.values() if isinstance(other, Numbers) and other is not vector
    )
    is_axis = np.allclose(steps, steps[0]) and any(
        vector.size in other.shape for other in others if not other.is_vector
    )
    return not (is_list or is_axis)


def _in_matrix(matrix: np.ndarray[Any, Any], name: str, around: Struct) -> Iterator[Find]:
    """A column of times beside those of their units, or else a padded train in each column."""
    columns = list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)
    if len(columns) == 2:
        clusters, times = sorted(columns, key=lambda column: len(np.unique(column)))
        n_clusters = len(np.unique(clusters))
        if _are_whole(clusters) and 2 * n_clusters < len(np.unique(times)):
            yield Find(name, around, columns=Columns(numbers_of(times), numbers_of(clusters), {}))
            return
    elif len(columns) > 2 and _are_whole(np.array(columns[:2])) and not _are_whole(columns[2]):
        channels, units, times = map(numbers_of, columns[:3])  # as Offline Sorter exports them
        yield Find(name, around, columns=Columns(times, units, {"channel": channels}))
        return
    trains = [Train((n,), numbers_of(column), {}) for n, column in enumerate(columns, 1)]
    if all(_are_times(train.times, "") for train in trains):
        yield Find(name, around, trains)


def _are_whole(values: np.ndarray[Any, Any]) -> bool:
    return np.array_equal(values, np.round(values))
