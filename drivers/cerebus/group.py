"""The continuous group that voltage is taken from: its electrodes, and how to set it up."""

import numpy as np

from bmiloop.detection.voltage import Probe
from bmiloop.errors import InputError
from bmiloop.messages import Health
from bmiloop.rig.source import Setup
from bmiloop.units import list_names

from .channel import ChanInfo
from .config import Config
from .electrodes import electrode_name
from .packets import FILTERED_GROUP, RAW_GROUP

_IN_CENTRAL = {
    RAW_GROUP: 'turn on "Raw data"',
    FILTERED_GROUP: "set continuous sampling to 30 kS/s",
}


class Group:
    """A group as it was at the start. `columns` has the place of each electrode in its packets.

    Its members decide what Central records, for everyone. So they are never changed from here.
    """

    def __init__(self, setup: Setup, config: Config, number: int, rate_hz: int) -> None:
        self._setup = setup
        self._config = config
        self._at_start = {info.channel: info.is_in_group(number) for info in config.electrodes}
        self._moved: set[int] = set()  # electrodes whose own settings say that they came or went
        self.number = number
        self._channels = [info.channel for info in self._list_electrodes(number)]
        if not self._channels:
            raise InputError(self._explain_empty())
        scales = [config.channels[channel].uv_per_step or 0 for channel in self._channels]
        names = tuple(map(electrode_name, self._channels))
        self.probe = Probe(names, rate_hz, np.array(scales, np.float32))

    @property
    def members(self) -> tuple[int, ...]:
        """The channels in its packets now, analog inputs too."""
        return self._config.groups[self.number].channels

    @property
    def columns(self) -> list[int]:
        return list(map(self.members.index, self._channels))

    def note_channel(self, before: ChanInfo, after: ChanInfo) -> str:
        """Take a channel's new settings. If they alter its voltage, say how."""
        if after.is_electrode and after.is_in_group(self.number) != self._at_start.get(
            after.channel, False
        ):
            self._moved.add(after.channel)
        else:
            self._moved.discard(after.channel)
        if after.channel not in self._channels:
            return ""
        if _reference_of(after) != _reference_of(before):
            return "got a new reference"
        is_filtered = self.number == FILTERED_GROUP
        return "got a new filter" if is_filtered and after.filter != before.filter else ""

    def describe_change(self) -> str:
        """Say which electrodes have joined or left, and what to do; "" if none has."""
        now = {info.channel for info in self._list_electrodes(self.number)}
        if not (changed := self._moved | now.symmetric_difference(self._channels)):
            return ""
        return (
            f"The electrodes of group {self.number} were changed in Central "
            f"({list_names(map(electrode_name, changed), most=5)}), so no spikes are detected. "
            "Change them back there, or start a new session."
        )

    def describe(self) -> str:
        """What the operator is told while all is well."""
        return (
            f"Spikes are detected in the voltage of group {self.number}, on {len(self._channels)} "
            f"of the {len(self._at_start)} electrodes. The device's own spikes are not used."
        )

    def advise(self) -> list[Health]:
        """Before a session: warn of a filter in the device that would blunt the spikes."""
        if self.number != FILTERED_GROUP:
            return []
        high_hz = self._setup.protocol.detect.high_hz
        blunted = [
            electrode_name(info.channel)
            for info in self._list_electrodes(self.number)
            if (known := self._config.filters.get(info.filter))
            and 0 < known.low_pass[0] / 1000 < high_hz / 2
        ]
        text = (
            f"The device filters out all above {high_hz / 2:g} Hz or less on "
            f"{list_names(blunted, most=5)}, and spikes with it. Choose a wider filter for "
            f"continuous sampling in Central, or use voltage={RAW_GROUP}."
        )
        return [Health(f"{self._setup.name} filter", "alarm", text)] if blunted else []

    def _list_electrodes(self, number: int) -> list[ChanInfo]:
        group = self._config.groups.get(number)
        members = map(self._config.channels.get, dict.fromkeys(group.channels if group else ()))
        return [info for info in members if info and info.is_electrode]

    def _explain_empty(self) -> str:
        start = f"{self._setup.address} has no electrode in group {self.number}"
        if not self._at_start:
            return f"{start}, nor any at all. On a Gemini, name a hub, such as cerebus://hub1."
        (other,) = _IN_CENTRAL.keys() - {self.number}
        n_others = len(self._list_electrodes(other))
        return (
            f"{start}. In Central's Hardware Configuration, {_IN_CENTRAL[self.number]} for the "
            "electrodes: bmiloop never changes what is recorded."
            + (f" Or use voltage={other}, which has {n_others}." if n_others else "")
        )


def _reference_of(info: ChanInfo) -> int | None:
    return info.detection.reference if info.detection.is_referenced else None
