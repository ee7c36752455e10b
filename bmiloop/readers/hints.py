"""What the user can say about a file that does not say it itself."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from bmiloop.errors import InputError
from bmiloop.readers.times import sample_period_s
from bmiloop.units import list_names

_PERIODS_S = {"s": Fraction(1), "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6)}
_MOST_LISTED = 15
TIME_UNITS = (*_PERIODS_S, "samples")
GIVE_TIME_UNIT = (
    "If the times are not seconds, give --time-unit ms, or --time-unit samples with "
    "--sample-rate HZ."
)


class Hints(NamedTuple):
    """The options of `read_recording` that the commands share. None means not given."""

    sample_rate_hz: float | None = None
    time_unit: str | None = None  # one of TIME_UNITS
    select: str | None = None  # names of variables, sheets or tables, between commas
    settings: Mapping[str, object] | None = None  # the raw. and detect. keys, for voltage

    def describe_unused(self, path: Path) -> list[str]:
        """The warning for a path that is not voltage, if keys for voltage were given."""
        unused = f"{path} is read as spikes, so {list_names(self.settings or ())} had no effect."
        return [unused] if self.settings else []

    def sample_period_s(self, own_rate_hz: object, origin: Path) -> Fraction | None:
        """The time between samples: at the rate given, or else at the one that `origin` has."""
        if self.sample_rate_hz is not None:
            return sample_period_s(self.sample_rate_hz, "--sample-rate")
        return None if own_rate_hz is None else sample_period_s(own_rate_hz, str(origin))

    def period_s(self, path: Path, usual: str = "s", own_rate_hz: object = None) -> Fraction:
        """How long a time of 1 is, in a format whose times are in the `usual` unit by custom."""
        if (unit := self.time_unit or usual) in _PERIODS_S:
            return _PERIODS_S[unit]
        if period_s := self.sample_period_s(own_rate_hz, path):
            return period_s
        raise InputError(f"The times in {path} are sample numbers. Give --sample-rate HZ.")

    def selected(self, path: Path, noun: str, names: Iterable[str]) -> list[str]:
        """The names that --select matches, or all of them. A * in it stands for any text."""
        names = list(names)
        if self.select is None:
            return names
        if self.select in names:
            return [self.select]
        chosen: set[str] = set()
        for part in map(str.strip, self.select.split(",")):
            # A variable's name stands for all that is inside it, too.
            pattern = re.compile(re.escape(part).replace(r"\*", ".*") + r"([.({].*)?")
            if not (found := set(filter(pattern.fullmatch, names))):
                raise InputError(
                    f"--select: {path} has no {noun} {part} with spikes. "
                    f"Choose from: {list_names(names, 40)}."
                )
            chosen |= found
        return [name for name in names if name in chosen]

    def select_one(self, path: Path, noun: str, names: Iterable[str]) -> str:
        """The only name, or else the one that --select gives."""
        names = list(names)
        if len(names) > 1:
            names = self.selected(path, noun, names)
        if len(names) > 1:
            raise ambiguous(path, noun, dict.fromkeys(names, ""))
        return names[0]


def read_time_unit(text: object) -> str | None:
    """Check --time-unit, if it was given."""
    if text is not None and str(text).lower() not in TIME_UNITS:
        raise InputError(f"--time-unit must be one of {', '.join(TIME_UNITS)}, not {text!r}.")
    return None if text is None else str(text).lower()


def ambiguous(path: Path, noun: str, choices: Mapping[str, str]) -> InputError:
    """The error for a file with several parts that could be meant. Each may have a description."""
    names = [f"{name} ({text})" if text else name for name, text in choices.items()]
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += f" and {len(names) - _MOST_LISTED} more"
    return InputError(
        f"It is not clear which {noun} of {path} holds the spikes: {listed}. "
        "Choose with --select NAME."
    )
