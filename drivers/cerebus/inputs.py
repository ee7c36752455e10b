"""The analog inputs that the protocol uses, picked out of the sample groups."""

import struct

import numpy as np

from bmiloop.errors import InputError
from bmiloop.messages import Samples
from bmiloop.rig.source import Setup

from ..analog import SAMPLE_EVERY_NS, AnalogInputs
from .config import Config


class GroupSampler:
    """Reads the hand and the accelerometer out of the device's sample packets.

    Inputs may be in different groups, with different rates. So each sample that we give holds the
    latest reading of every input.
    """

    def __init__(self, setup: Setup, config: Config) -> None:
        self._config = config
        self._inputs = config.analog_inputs
        self._analog = AnalogInputs(setup, [info.label for info in self._inputs])
        for position in self._analog.used:
            if not self._inputs[position].is_sampled:
                raise InputError(
                    f"Analog input {position + 1} of {setup.address} is not being sampled. "
                    "Give it a sample rate in Central."
                )
        self._latest = np.full(len(self._inputs), np.nan)
        self._slots: dict[int, int] = {}
        self._rows: dict[int, np.ndarray] = {}
        self.places: dict[int, list[tuple[int, int]]] = {}  # by group: (input, place in a packet)
        self.follow_groups()

    def follow_groups(self) -> None:
        """Find where each input is in its group's packets. Call it whenever a group changes."""
        self._latest[:] = np.nan  # an input that left its group must not seem to stand still
        self.places.clear()
        for position in self._analog.used:
            channel = self._inputs[position].channel
            for _, group in sorted(self._config.groups.items()):  # the slowest first
                if channel in group.channels:
                    place = position, group.channels.index(channel)
                    self.places.setdefault(group.group, []).append(place)
                    break

    def take(self, group: int, time_ns: int, payload: bytes) -> None:
        """Read a group's packet, if it is that group's first in its 10 ms."""
        if self._slots.get(group) != (slot := time_ns // SAMPLE_EVERY_NS):
            self._slots[group] = slot
            for position, place in self.places[group]:
                (steps,) = struct.unpack_from("<h", payload, 2 * place)
                scale = self._inputs[position].scale
                self._latest[position] = scale.at_zero + steps * scale.per_step
            self._rows[time_ns] = self._latest.copy()

    def flush(self) -> list[Samples]:
        """Give the samples since the last flush, calibrated as the protocol says."""
        if not self._rows:
            return []
        rows, self._rows = self._rows, {}
        return self._analog.convert(np.array(list(rows), np.int64), np.array(list(rows.values())))
