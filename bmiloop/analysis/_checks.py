"""The checks that every public statistic makes of its arguments.

Each check takes an argument's name and value, and returns the value in the form that the statistics
work on. Or it raises an error that names the argument, says what was found, and gives the way out.

The commonest mistake is to give seconds where nanoseconds are wanted, and the type alone does not
show it: `60e9` is a float in nanoseconds, and `60` an integer in seconds. So size decides:

- Floats are refused if they are too small to be nanoseconds of a recording (`times`).
- Integers are refused only if they are tiny beside the other times of the same call
  (`same_time_unit`). So a made-up example in which all times are small passes.
"""

from collections.abc import Mapping, Sequence, Sized
from typing import Any, NoReturn, TypeAlias

import numpy as np

from bmiloop.arrays import Bools, Float64s, Int64s
from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.errors import InputError
from bmiloop.wording import counted

Array: TypeAlias = np.ndarray[Any, Any]

_NUMBER_KINDS = "biuf"  # NumPy's letters for booleans, integers and floats
_TINY_NS = 10_000  # less than one sample of any recording system; as seconds, nearly three hours
_SMALLEST_FLOAT_NS = NS_PER_MS // 10  # the narrowest bin in use; as seconds, more than a day
_CLOSEST_FLOATS_NS = 1000  # the least mean distance between floats that have fractions
_REAL_NS = NS_PER_S // 10  # times this large are those of a recording, and not of a toy example
_SPIKES_FOR_A_RATE = 10  # with this many, an impossible firing rate gives the unit away

_TO_NANOSECONDS = (
    "Give whole nanoseconds, as in session.spikes. "
    "To convert seconds, use np.round(np.multiply(seconds, 1e9)).astype(np.int64)."
)


class BadArgument(InputError, ValueError):
    """Also a ValueError, which is what a caller of NumPy expects for a bad shape or value."""


class NoSuchIndex(BadArgument, IndexError):
    """Also an IndexError, which is what a caller of NumPy expects for an index out of range."""


def refuse(name: str, found: str, way_out: str) -> NoReturn:
    """Raise the error in the one form that all checks share."""
    raise BadArgument(f"{name} {found}. {way_out}")


def numbers(name: str, value: Any, axes: str | None = None, *, nan_ok: bool = False) -> Array:
    """An array of finite numbers, of the type that it came in.

    `axes` names its dimensions, as "trial, unit". With `nan_ok`, a value may be unknown: NaN,
    infinite, masked or None.
    """
    is_plain = type(value) is np.ndarray and value.dtype.kind in _NUMBER_KINDS
    array: Array = value if is_plain else _convert(name, value, nan_ok)
    if axes is not None:
        _require_axes(name, array, axes)
    if array.dtype.kind == "f" and not nan_ok and not np.isfinite(array).all():
        bad = "NaN" if np.isnan(array).any() else "infinity"
        refuse(name, f"holds {bad}", "Leave out what is not known: np.isfinite finds the rest.")
    return array


def counts(name: str, value: Any, axes: str | None = None) -> Array:
    """Counts, or rates or means of them: finite, and never negative."""
    array = numbers(name, value, axes)
    if array.size and array.min() < 0:
        refuse(name, f"holds {array.min():g}", "Give values of 0 or more, with no mean subtracted.")
    return array


def within(name: str, value: Any, low: float, high: float, *, nan_ok: bool = False) -> Array:
    """Numbers from `low` to `high`, such as probabilities. Rounding may carry one just beyond."""
    array = numbers(name, value, nan_ok=nan_ok)
    if (outside := array[(array < low - 1e-3) | (array > high + 1e-3)]).size:
        refuse(name, f"holds {outside[0]:g}", f"Give values from {low:g} to {high:g}.")
    return array


def whole_numbers(name: str, value: Any, axes: str | None = None) -> Array:
    """Integers from 0 up, such as the labels of bins or the counts of words."""
    array = numbers(name, value, axes)
    bad = array < 0
    if array.dtype.kind == "f":
        bad |= array != np.floor(array)
    if bad.any():
        refuse(name, f"holds {array[bad][0]:g}", "Give whole numbers from 0 up.")
    return array if array.dtype in (np.int32, np.int64) else array.astype(np.int64)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """One integer, such as a number of resamples."""
    number = numbers(name, value, "")
    if number < least or number != int(number):
        refuse(name, f"is {value}", f"Give a whole number of {least} or more.")
    return int(number)


def indices(name: str, value: Any, n: int, what: str, *, from_end: bool = False) -> Array:
    """Places among `n` things. With `from_end`, a negative one counts back, as in Python."""
    array = numbers(name, value)
    if array.dtype.kind == "b":
        refuse(name, "holds True and False", "Give their places, as from np.flatnonzero.")
    outside = array[(array < (-n if from_end else 0)) | (array >= n)]
    if outside.size:
        found = f"holds {outside[0]:g}, but there are only {n} {what}"
        raise NoSuchIndex(f"{name} {found}. Count them from 0.")
    return whole_numbers(name, np.where(array < 0, array + n, array))


def truths(name: str, value: Any, axes: str | None = None) -> Bools:
    """Yes or no for each item, as booleans or as 0 and 1."""
    array = numbers(name, value, axes)
    if (other := array[(array != 0) & (array != 1)]).size:
        refuse(name, f"holds {other[0]:g}", "Give True or False for each.")
    return array.astype(bool)


def labelled(name: str, value: Any, labels: Any, *, signed: bool = False) -> tuple[Array, Array]:
    """(window, unit) counts, and each window's bin. With `signed`, z-scores will do as well."""
    check_values = numbers if signed else counts
    array = check_values(name, value, "window, unit")
    labels = whole_numbers("labels", labels, "window")
    same_length("window", {name: array, "labels": labels})
    return array, labels


def occupancy(labels: Array) -> Int64s:
    """The number of windows in each bin, which must be enough to leave one out."""
    not_empty("labels", labels, "window")
    n_windows = np.bincount(labels)
    if n_windows.min() < 2:
        found = f"has {n_windows.min()} windows in bin {n_windows.argmin()}"
        way_out = "Leaving one out needs two windows in every bin from 0 up, as equal_bins gives."
        refuse("labels", found, way_out)
    return n_windows


def words(name: str, value: Any) -> Array:
    """(word, column) bits. Compiled loops read these with no test of their bounds."""
    array = numbers(name, value, "word, column")
    if not array.shape[1]:
        refuse(name, f"has shape {array.shape}", "Give the words that binary_words makes.")
    return array if array.dtype == np.uint64 else whole_numbers(name, array).astype(np.uint64)


def not_empty(name: str, value: Sized, item: str) -> None:
    """Require at least one item."""
    if not len(value):
        refuse(name, "is empty", f"Give at least one {item}.")


def same_length(item: str, named: Mapping[str, Sized]) -> None:
    """Require the same number of items, such as trials, along each one's first axis."""
    (first_name, first), *others = named.items()
    for name, other in others:
        if len(other) != len(first):
            found = f"has {counted(len(other), item)}, but {first_name} has {len(first)}"
            refuse(name, found, f"Give the same {item}s in both.")


def same_columns(named: Mapping[str, Array]) -> None:
    """Require the same number of units along each one's last axis."""
    same_length("unit", {name: range(array.shape[-1]) for name, array in named.items()})


def same_shape(named: Mapping[str, Array]) -> None:
    """Require arrays that go together element by element. A single number goes with any."""
    try:
        np.broadcast_shapes(*(array.shape for array in named.values()))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in named.values())
        refuse(" and ".join(named), f"have shapes {shapes}", "Give them the same shape.")


def paired(named: Mapping[str, Any]) -> list[Float64s]:
    """Measurements that go together element by element, any of which may be unknown."""
    arrays = {name: numbers(name, value, nan_ok=True) for name, value in named.items()}
    same_shape(arrays)
    return [np.asarray(array, float) for array in arrays.values()]


def blocks(name: str, value: Any) -> list[Array]:
    """One or more (trial, unit) arrays of the same units."""
    listed = items(name, value, "(trial, unit) arrays")
    not_empty(name, listed, "block")
    return named_blocks({f"{name}[{place}]": block for place, block in enumerate(listed)})


def named_blocks(named: Mapping[str, Any]) -> list[Array]:
    """(trial, unit) arrays of the same units, each an argument of its own."""
    arrays = {name: numbers(name, block, "trial, unit") for name, block in named.items()}
    same_columns(arrays)
    return list(arrays.values())


def of_type(name: str, value: Any, kind: type, maker: str) -> None:
    """Require one of our own results, which the function `maker` gives."""
    if not isinstance(value, kind):
        refuse(
            name, f"is of type {type(value).__name__}", f"Give the {kind.__name__} from {maker}."
        )


def items(name: str, value: Any, what: str) -> list[Any]:
    """The members of a list, or of anything else that can be gone through."""
    if isinstance(value, Mapping):
        refuse(name, "is a dict", f"Give a list of {what}, as list({name}.values()).")
    if not np.iterable(value):
        refuse(name, f"is {value!r}", f"Give a list of {what}.")
    return list(value)


def times(name: str, value: Any, axes: str | None = None) -> Int64s:
    """Times in nanoseconds, in any order."""
    return np.asarray(_nanoseconds(name, value, axes), np.int64)


def time(name: str, value: Any) -> int:
    """One time in nanoseconds."""
    return int(times(name, value, ""))


def duration(name: str, value: Any) -> int:
    """One length of time in nanoseconds, such as a bin's width."""
    if (duration_ns := time(name, value)) <= 0:
        refuse(name, f"is {value}", "Give a positive number of nanoseconds.")
    return duration_ns


def sorted_times(name: str, value: Any, axes: str) -> Int64s:
    """Times in nanoseconds that never go back. A binary search would misread any others."""
    array = _nanoseconds(name, value, axes)
    if (goes_back := array[..., 1:] < array[..., :-1]).any():
        place = np.argwhere(goes_back)[0, -1] + 1
        found = f"is not sorted: the time at index {place} is earlier than the one before it"
        refuse(name, found, "Sort it with np.sort, or with np.argsort if other data go with it.")
    # Rounded down, so that a time stays on its own side of every edge.
    return np.asarray(np.floor(array) if array.dtype.kind == "f" else array, np.int64)


def trains(value: Any) -> list[Int64s]:
    """A sorted array of spike times for each unit."""
    listed = items("trains", value, "spike trains")
    if listed and np.isscalar(listed[0]):
        refuse("trains", "is one bare train", "Give a list with one train for each unit: [train].")
    return [sorted_times(f"trains[{unit}]", train, "spike") for unit, train in enumerate(listed)]


def intervals(
    start: Any, stop: Any, names: tuple[str, str] = ("start_ns", "stop_ns"), axes: str | None = None
) -> Int64s:
    """Starts and stops that were given apart, as one (2, ...) array."""
    starts_ns, stops_ns = times(names[0], start, axes), times(names[1], stop, axes)
    same_shape({names[0]: starts_ns, names[1]: stops_ns})
    edges_ns = np.array(np.broadcast_arrays(starts_ns, stops_ns))
    _require_forward(" to ".join(names), edges_ns.reshape(2, -1).T)
    return edges_ns


def spans(name: str, value: Any) -> Int64s:
    """A list of (start, stop) pairs, as a (span, 2) array. One bare pair is a list of one."""
    if not isinstance(value, np.ndarray):
        value = items(name, value, "(start, stop) pairs")
    array = times(name, value)
    if array.size and (array.ndim not in (1, 2) or array.shape[-1] != 2):
        refuse(name, f"has shape {array.shape}", "Give a list of (start, stop) pairs.")
    array = array.reshape(-1, 2)
    _require_forward(name, array)
    return array


def span(name: str, value: Any) -> Int64s:
    """One (start, stop) pair."""
    array = times(name, value)
    if array.shape != (2,):
        refuse(name, f"has shape {array.shape}", "Give one (start, stop) pair.")
    _require_forward(name, array[None])
    return array


def same_time_unit(
    trains: Sequence[Int64s],
    moments: Mapping[str, Int64s],
    durations: Mapping[str, Int64s | int] | None = None,
    needs_ns: int = 0,
) -> None:
    """Refuse whole seconds among the nanoseconds of one call.

    `moments` are times on the clock, and `durations` are widths and offsets, each by its name.
    `needs_ns` is a length of time that the statistic itself works with, if it has one.
    """
    ranges = {name: _range(array) for name, array in moments.items() if array.size}
    lengths_ns = {
        name: int(np.abs(value).max(initial=0)) for name, value in (durations or {}).items()
    }
    # A clock may start anywhere. So a moment is judged by how far the other times are from zero,
    # and a duration by how much time they cover.
    asked_ns = max([needs_ns, *lengths_ns.values(), *(b - a for a, b in ranges.values())])
    spikes = [(int(train[0]), int(train[-1])) for train in trains if len(train)]
    covered_ns = max([asked_ns, *(b - a for a, b in spikes)])
    farthest_ns = max([asked_ns, *(max(-a, b) for a, b in [*ranges.values(), *spikes])])

    for name, (first, last) in ranges.items():
        size = max(-first, last)
        is_tiny = size < _TINY_NS and farthest_ns >= _REAL_NS
        # Seconds on a clock that has run for days or decades are large, but close together.
        fits_as_seconds = last - first < NS_PER_MS and size * NS_PER_S <= 2 * farthest_ns
        if size and (is_tiny or fits_as_seconds):
            _refuse_beside(name, size, farthest_ns)
    for name, length_ns in lengths_ns.items():
        if 0 < length_ns < _TINY_NS and covered_ns >= _REAL_NS:
            _refuse_beside(name, length_ns, covered_ns)
    if asked_ns >= NS_PER_S:
        for unit, train in enumerate(trains):
            n_spikes = len(train)
            if n_spikes >= _SPIKES_FOR_A_RATE and 0 < train[-1] - train[0] < _TINY_NS * n_spikes:
                found = f"would have {n_spikes:,} spikes within {train[-1] - train[0]:,} ns"
                way_out = f"It seems to be in seconds, milliseconds or samples. {_TO_NANOSECONDS}"
                refuse(f"trains[{unit}]", found, way_out)


def _refuse_beside(name: str, size: int, others_ns: int) -> NoReturn:
    found = (
        f"seems to be in seconds: its largest value is {size:,}, beside times of {others_ns:,} ns"
    )
    refuse(name, found, _TO_NANOSECONDS)


def _nanoseconds(name: str, value: Any, axes: str | None) -> Array:
    """Numbers that can be nanoseconds. Floats stay floats, for the caller to round."""
    array = value if np.ma.is_masked(value) else _array(name, value)
    if array.dtype.kind in "mM":  # NumPy's own times know their unit
        if np.isnat(array).any():
            refuse(name, "holds NaT", "Leave out what is not known.")
        array = array.astype(f"{array.dtype.kind}8[ns]").astype(np.int64)
    array = numbers(name, array, axes)
    if not array.size or array.dtype.kind == "i":
        return array
    if array.dtype.kind == "b":
        refuse(name, "holds True and False", _TO_NANOSECONDS)
    first, last = float(array.min()), float(array.max())
    size = max(-first, last)
    if size >= 2**63:
        refuse(name, f"holds {size:g}, too large for int64", _TO_NANOSECONDS)
    if array.dtype.kind == "f" and size:
        # Seconds on a clock that has run for days or decades are large, but close together.
        least_range = max(_SMALLEST_FLOAT_NS, _CLOSEST_FLOATS_NS * array.size)
        is_crowded = 0 < last - first < least_range and (array != np.floor(array)).any()
        if size < _SMALLEST_FLOAT_NS or is_crowded:
            found = f"seems to be in seconds: it holds floats no larger than {size:.12g}"
            refuse(name, found, _TO_NANOSECONDS)
    return array


def _convert(name: str, value: Any, nan_ok: bool) -> Array:
    """A plain array of numbers, from a list, a masked array or an array of objects."""
    if np.ma.is_masked(value):
        if not nan_ok:
            refuse(name, "has masked values", "Leave them out, as with .compressed().")
        value = value.astype(float).filled(np.nan)
    array = _array(name, value)
    if array.dtype.kind == "O":  # as from a column of pandas
        if nan_ok:
            array = np.where(np.equal(array, np.array(None)), np.nan, array)
        array = _array(name, array.tolist())
    if array.dtype.kind in _NUMBER_KINDS:
        return array
    if array.size:
        odd = next((each for each in array.flat if each is None), array.ravel().tolist()[0])
        refuse(name, f"holds {odd!r}", "Give an array of numbers.")
    return np.empty(array.shape)


def _array(name: str, value: Any) -> Array:
    try:
        return np.asarray(value)
    except ValueError:
        refuse(name, "has rows of different lengths", "Give a rectangular array.")


def _require_axes(name: str, array: Array, axes: str) -> None:
    n_axes = len(axes.split(",")) if axes else 0
    if array.ndim != n_axes:
        wanted = f"a {n_axes}-D array of ({axes})" if axes else "a single number"
        refuse(name, f"has shape {array.shape}", f"Give {wanted}.")


def _require_forward(name: str, pairs: Int64s) -> None:
    if len(backward := pairs[pairs[:, 1] < pairs[:, 0]]):
        start, stop = backward[0]
        refuse(name, f"would run backwards, from {start:,} to {stop:,}", "Give the start first.")


def _range(array: Int64s) -> tuple[int, int]:
    return int(array.min()), int(array.max())
