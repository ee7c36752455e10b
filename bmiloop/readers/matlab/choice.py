"""Which of the variables that could hold spikes are read."""

import re
from collections.abc import Mapping
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.readers.hints import Hints, ambiguous
from bmiloop.readers.matlab.search import Find, is_neural
from bmiloop.readers.matlab.values import Cells, Value
from bmiloop.readers.names import is_event, is_plexon_unit
from bmiloop.units import list_names

_BY_TRIAL = re.compile(r"(trial|sweep)[^.]*($|[({])", re.IGNORECASE)


def choose(
    path: Path, finds: list[Find], hints: Hints, variables: Mapping[str, Value]
) -> list[Find]:
    """Those that --select names, or else the only ones that are likely. It never guesses."""
    if not finds:
        listed = list_names(
            (f"{name} ({_describe(value)})" for name, value in variables.items()), 40
        )
        raise InputError(
            f"{path} has no variable that looks like spike times. It has: {listed}. Save the "
            "spikes as a cell array, with a vector of times in seconds for each unit."
        )
    if hints.select is None:
        chosen = [find for find in finds if find.is_likely and not is_event(find.name)]
        is_clear = len(chosen) == 1 or _are_siblings(chosen)
    else:
        names = set(hints.selected(path, "variable", [find.name for find in finds]))
        chosen = [find for find in finds if find.name in names]
        asks_for_several = "," in hints.select or "*" in hints.select
        is_clear = len(chosen) == 1 or _are_siblings(chosen) or asks_for_several
    if not is_clear:
        largest = sorted(chosen or finds, key=lambda find: -find.n_times)
        raise ambiguous(path, "variable", {find.name: find.describe() for find in largest})
    for find in chosen:
        if (_BY_TRIAL.search(find.name) and len(find.trains) > 1) or (
            isinstance(find.around.get("trial"), Cells) and not find.name.endswith("timestamp")
        ):
            raise InputError(
                f"In {path}, {find.name} holds spikes trial by trial. Save one vector for each "
                "unit, with all its times on the recording's clock."
            )
    return chosen


def _are_siblings(finds: list[Find]) -> bool:
    """Whether they are a vector for each unit: sig001a and sig002a, or units.a and units.b."""
    parents = [find.name.rpartition(".")[0] for find in finds]
    names = [find.name.rpartition(".")[2] for find in finds]
    if len(set(parents)) != 1 or not all(find.is_vector for find in finds):
        return False
    if all(map(is_plexon_unit, names)):
        return True
    stems = {found[1] if (found := re.fullmatch(r"(\D+)\d\w*", name)) else None for name in names}
    return is_neural(parents[0]) or (len(stems) == 1 and None not in stems and is_neural(names[0]))


def _describe(value: Value) -> str:
    if isinstance(value, dict):
        return f"struct of {list_names(value, 6)}"
    if isinstance(value, str) or value is None:
        return "no numbers"
    size = "x".join(map(str, value.shape))
    if isinstance(value, Cells):
        return f"{size} {'struct' if value.is_struct else 'cell'}"
    return size
