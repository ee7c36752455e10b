"""What units' names and numbers say by custom, in whatever format they are saved."""

import re
from collections.abc import Collection

from bmiloop.units import Unit, UnitKind

# sig001a is unit a of channel 1. Its unsorted spikes are sig001U, or in older files sig001i.
_PLEXON = re.compile(r"((?:sig|dsp|(?:tet|st)?spk|elec|channel|ch)_?\d+)_?([a-z])", re.IGNORECASE)
_KIND_BY_NAME: dict[str, UnitKind] = {"noise": "noise", "unsorted": "unsorted", "mua": "unsorted"}
_COMPANION = re.compile(r".*_(wf|template|ts_step|ind)(_ts)?", re.IGNORECASE)
_EVENT = re.compile(
    r"(event|evt|kbd|keyboard|strobe|start|stop|allfile|frame|reward|lick|trial|stim|trig|ttl"
    r"|sync|cue)",
    re.IGNORECASE,
)


def is_plexon_unit(name: str) -> bool:
    """Whether this is a name such as sig001a or SPK01U."""
    return bool(_PLEXON.fullmatch(name))


def is_companion(name: str) -> bool:
    """Whether this is a unit's waveforms or template, and not a unit."""
    return bool(_COMPANION.fullmatch(name))


def is_event(name: str) -> bool:
    """Whether these are the times of a task's events, and not of spikes."""
    return bool(_EVENT.match(name))


def unit_named(name: str, among: Collection[str]) -> Unit:
    """As `Unit.named`, but it knows Plexon's names too. `among` holds all of the file's names."""
    if kind := _KIND_BY_NAME.get(name.lower()):
        return Unit(name, name, kind)
    if not (found := _PLEXON.fullmatch(stem := name.removesuffix("_wf"))):
        return Unit.named(name)
    electrode, letter = found.groups()
    is_ninth = f"{stem[:-1]}h" in among
    is_unsorted = letter == "U" or (letter == "i" and not is_ninth)
    return Unit(name, electrode, "unsorted" if is_unsorted else "sorted")


def cluster_unit(number: int) -> Unit:
    """A sorter's cluster. Several sorters give -1 to the spikes that fit none."""
    return Unit(str(number), str(number), "unsorted" if number < 0 else "sorted")
