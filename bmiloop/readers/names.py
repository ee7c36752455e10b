"""What units' names and numbers say by custom, in whatever format they are saved."""

import re
from collections import Counter
from collections.abc import Collection, Hashable

from bmiloop.units import Unit

# sig001a is unit a of channel 1. Its unsorted spikes are sig001U, or in older files sig001i.
_PLEXON = re.compile(r"((?:sig|dsp|(?:tet|st)?spk|elec|channel|ch)_?\d+)_?([a-z])", re.IGNORECASE)
_COMPANION = re.compile(r".*_(wf|template|ts_step|ind)(_ts)?", re.IGNORECASE)
_EVENT = re.compile(
    r"(event|evt|kbd|keyboard|strobe|start|stop|allfile|frame|reward|lick|trial|stim|trig|ttl"
    r"|sync|cue)",
    re.IGNORECASE,
)
_MOST_ON_A_CHANNEL = 30  # units; Plexon allows 26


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
    if not (found := _PLEXON.fullmatch(name)):
        return Unit.named(name)
    electrode, letter = found.groups()
    is_ninth = f"{name[:-1]}h" in among
    is_unsorted = letter == "U" or (letter == "i" and not is_ninth)
    return Unit(name, electrode, "unsorted" if is_unsorted else "sorted")


def is_numbered_by_channel(pairs: Collection[tuple[Hashable, Hashable]]) -> bool:
    """Whether a unit's number means another neuron on each channel, given each (channel, number).

    So it does in the exports of Plexon and Blackrock. But a dense probe's sorter numbers its many
    units through, and may give each spike the channel on which it peaked.
    """
    channels_by_number = Counter(number for _, number in pairs)
    most = max(channels_by_number.values(), default=0)
    n_channels = len({channel for channel, _ in pairs})
    return most > 1 and (len(channels_by_number) <= _MOST_ON_A_CHANNEL or 2 * most > n_channels)
