"""From a device's analog channels to the hand and the accelerometer, as the protocol says."""

from collections.abc import Sequence

import numpy as np

from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.errors import InputError
from bmiloop.messages import ACCELERATION, CHANNELS, HAND, Samples
from bmiloop.protocol.tables import Analog
from bmiloop.rig.source import Setup

SAMPLE_EVERY_NS = 10 * NS_PER_MS


class AnalogInputs:
    """Picks out and calibrates the channels that the protocol maps to the hand and accelerometer.

    `labels` are those of the device's channels, in order. `used` are the positions of those that
    are needed.
    """

    def __init__(self, setup: Setup, labels: Sequence[str]) -> None:
        self._source = setup.name
        # By signal: its column, the device's channel for that, and the calibration.
        self._maps: dict[str, list[tuple[int, int, Analog]]] = {}
        self._slots: dict[str, int] = {}  # by signal: the last 10 ms that has had its sample
        sections = {HAND: setup.protocol.hand, ACCELERATION: setup.protocol.acceleration}
        if not setup.reads_analog:
            sections.clear()
        for signal, section in sections.items():
            for column, key in enumerate(CHANNELS[signal]):
                analog: Analog = getattr(section, key)
                position = find_channel(analog.channel or key, labels)
                if position is not None:
                    self._maps.setdefault(signal, []).append((column, position, analog))
                elif analog.channel:
                    raise InputError(
                        f"{setup.address} has no analog channel {analog.channel} for "
                        f"{signal}.{key}. Give its number from 1 to {len(labels)}, or one of the "
                        f"labels: {', '.join(filter(None, labels)) or 'it has none'}."
                    )
        if setup.role == "hand" and not self._maps:
            raise InputError(
                f"No channel of {setup.address} is labelled x_mm or the like. Say which is which "
                "in the protocol, as in --set hand.x_mm.channel=1."
            )
        self.used = sorted({position for parts in self._maps.values() for _, position, _ in parts})

    def convert(self, time_ns: Int64s, readings: Float64s) -> list[Samples]:
        """Calibrate (sample, channel) readings, thinned to 100 Hz. An unmapped axis is zero."""
        messages = []
        for signal, parts in self._maps.items():
            slots = time_ns // SAMPLE_EVERY_NS
            kept = np.diff(slots, prepend=self._slots.get(signal, slots[:1] - 1)) != 0
            if kept.any():
                self._slots[signal] = int(slots[-1])
                data = np.zeros((kept.sum(), len(CHANNELS[signal])), np.float32)
                for column, position, analog in parts:
                    data[:, column] = analog.offset + analog.gain * readings[kept, position]
                messages.append(Samples(self._source, signal, time_ns[kept], data))
        return messages


def refuse_hand(setup: Setup) -> None:
    """For a driver that has no analog channels: raise unless it is wanted for its spikes."""
    if setup.role != "spikes":
        raise InputError(f"{setup.address} gives no hand. Take that from another source.")


def find_channel(channel: str, labels: Sequence[str]) -> int | None:
    """The position of a channel that is given by its label, or by its number from 1."""
    if channel in labels:
        return labels.index(channel)
    numbers = [str(number) for number in range(1, len(labels) + 1)]
    return numbers.index(channel) if channel in numbers else None
