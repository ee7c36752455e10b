"""Check the keyword arguments of `bmiloop.analyze`, as the command line checks its flags."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from bmiloop.errors import InputError
from bmiloop.readers.hints import read_time_unit
from bmiloop.results.options import (
    MAX_BIN_MS,
    MAX_RESAMPLES,
    MAX_SEED,
    MIN_BIN_MS,
    MIN_RESAMPLES,
    WAYS,
    Options,
    Way,
)

# Two flags differ from their field of Options. Either name is accepted.
_FIELD_OF = {"feature": "features", "sample_rate": "sample_rate_hz"}
_FLAG_OF = {field: flag for flag, field in _FIELD_OF.items()}


class _WrongFormError(Exception):
    """A value has the wrong form. The message says what it must be."""


def read_keywords(keywords: Mapping[str, object]) -> tuple[Options, str | None]:
    """Give the options, and the scheduler's address if any. A value of None means not given."""
    fields: dict[str, Any] = {}
    for keyword, value in keywords.items():
        flag = _FLAG_OF.get(keyword, keyword)
        if flag not in _READERS:
            raise InputError(
                f"bmiloop.analyze has no option {keyword}. Choose from: {', '.join(_READERS)}."
            )
        if value is None:
            continue
        if (field := _FIELD_OF.get(flag, flag)) in fields:
            raise InputError(f"{flag} and {field} are the same option. Give one of them.")
        try:
            fields[field] = _READERS[flag](value)
        except _WrongFormError as form:
            raise InputError(f"{keyword} must be {form}, not {value!r:.60}.") from None
    scheduler = fields.pop("scheduler", None)
    return Options(**fields), scheduler


def _name(value: object) -> str:
    """Accept a whole number too, since units and labels are often numbered."""
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value == "":
        raise _WrongFormError("a name or a whole number")
    return str(value)


def _names(value: object) -> tuple[str, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return tuple(map(_name, value))
    return (_name(value),)


def _units(value: object) -> str:
    if not (names := _names(value)):
        raise _WrongFormError("at least one unit")
    return ",".join(names)


def _path(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise _WrongFormError("the path of a CSV file")
    return os.fsdecode(value)


def _whole_number(least: int, most: int, value: object) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise _WrongFormError(f"a whole number from {least:,} to {most:,}")


def _number(value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise _WrongFormError("a number above 0")


def _bin_ms(value: object) -> float:
    if not MIN_BIN_MS <= (bin_ms := _number(value)) <= MAX_BIN_MS:
        raise _WrongFormError(f"from {MIN_BIN_MS:,} to {MAX_BIN_MS:,} ms")
    return bin_ms


def _way(value: object) -> Way:
    if not isinstance(value, str) or value.lower() not in WAYS:
        raise _WrongFormError('"up" or "down"')
    return WAYS[value.lower()]


def _switch(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _WrongFormError("True or False")
    return bool(value)


def _settings(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise _WrongFormError('a dictionary such as {"raw.channels": 4}')
    return {str(key): str(each) for key, each in value.items()}


def _address(value: object) -> str:
    if not isinstance(value, str):
        raise _WrongFormError("an address such as tcp://HOST:PORT")
    return value


_READERS: dict[str, Callable[[object], object]] = {
    "target": _name,
    "side": _way,
    "targets": _path,
    "units": _units,
    "blocks": _path,
    "trials": _path,
    "epochs": _path,
    "behavior": _path,
    "feature": _names,
    "during": _name,
    "groups": _path,
    "bin_ms": _bin_ms,
    "gpfa": _switch,
    "sample_rate": _number,
    "time_unit": read_time_unit,
    "select": _name,
    "settings": _settings,
    "from_start": _switch,
    "resamples": partial(_whole_number, MIN_RESAMPLES, MAX_RESAMPLES),
    "seed": partial(_whole_number, 0, MAX_SEED),
    "scheduler": _address,
}
