"""Which units an analysis takes, and the time in which any of them was not recorded."""

import re
from collections.abc import Collection
from typing import NamedTuple

from bmiloop.errors import InputError
from bmiloop.readers.census import default_units
from bmiloop.readers.recording import Recording, spans_of
from bmiloop.readers.spans import total_ns, union, without
from bmiloop.units import list_names, natural_order

# The share of the time that may be given up, so as to keep units that have gaps of their own.
_MOST_GIVEN_UP = 0.1


class ChosenUnits(NamedTuple):
    """The units in natural order, and the stretches that the analysis must leave out."""

    names: list[str]
    missing: list[tuple[int, int]]
    warnings: list[str]


def present_name(recording: Recording, name: str, warnings: list[str]) -> str:
    """The unit's name, unless it has none now and release 0.1.0 gave it to another unit."""
    if name not in recording.former_names or any(unit.name == name for unit in recording.units):
        return name
    present = recording.former_names[name]
    warnings.append(
        f"{recording.path} has no unit {name}, so {present} was taken: 0.1.0 named it so."
    )
    return present


def choose_units(recording: Recording, wanted: str | None, members: Collection[str]) -> ChosenUnits:
    """The target's units, and those of --units or else the usual ones.

    All must be compared over the same time. So the gaps of each are left out for all, and a unit
    that would cost too much time that way is itself left out, unless it was asked for.
    """
    names = {
        *members,
        *(default_units(recording) if wanted is None else _read_list(recording, wanted)),
    }
    needed = members if wanted is None else names
    own = {name: spans for name, spans in recording.unobserved.items() if name in names}
    missing = union(spans_of(recording.breaks), *(own[n] for n in needed if n in own))
    if own and own.keys() == names and not needed:  # then one of them must set the time
        missing = union(missing, min(own.values(), key=total_ns))

    span_ns = recording.stop_ns - recording.start_ns
    most_ns = total_ns(missing) + _MOST_GIVEN_UP * (span_ns - total_ns(missing))
    costs_ns = {name: total_ns(without(spans, missing)) for name, spans in own.items()}
    left_out = []
    costly = [name for name in own if costs_ns[name]]
    for name in sorted(costly, key=lambda name: costs_ns[name]):
        if total_ns(more := union(missing, own[name])) <= most_ns:
            missing = more
        else:
            left_out.append(name)

    warnings = [
        f"Unit {unit.name} is marked as noise, and was analysed only because it is the target."
        for unit in recording.units
        if unit.kind == "noise" and unit.name in members
    ]
    if left_out:
        warnings.append(
            f"These units were left out, since they were not observed for much of the time: "
            f"{list_names(left_out, 10)}. With --units they are kept, and that time is left out."
        )
    # `union` drops a break of no length, such as a lost packet's. Rates can ignore one, but the
    # analyses of states and of words put no segment or bin across it.
    instants = [(start, stop) for start, stop, _ in recording.breaks if start == stop]
    spans = [(start_ns, stop_ns) for start_ns, stop_ns in missing.tolist()]
    return ChosenUnits(sorted(names - set(left_out), key=natural_order), spans + instants, warnings)


def _read_list(recording: Recording, wanted: str) -> list[str]:
    """Read a list such as '1-20,25,ch3#1'."""
    known = {unit.name for unit in recording.units}
    names: list[str] = []
    for part in map(str.strip, wanted.split(",")):
        span = None if part in known else re.fullmatch(r"(\d{1,5}) *[-\u2013] *(\d{1,5})", part)
        found = known & (
            {str(n) for n in range(int(span[1]), int(span[2]) + 1)} if span else {part}
        )
        if not found:
            raise InputError(
                f"--units: {recording.path} has no {part}. It has: {list_names(known)}."
            )
        names += found
    return names
