"""The make and the channels of an emulated device."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from bmiloop.errors import InputError
from bmiloop.messages import ACCELERATION, CHANNELS, HAND

from ..address import CommonOptions
from ..channel import ANALOG_IN, DIGITAL_IN, DIGITAL_OUT, EXTRACTING, ISOLATED
from ..packets import FILTERED_GROUP, RAW_GROUP, RUNNING, GroupInfo, Scale
from .settings import Channel

ARM_LABELS = (*CHANNELS[HAND], *CHANNELS[ACCELERATION])
ARM_RANGES = (200, 200, 200, 50, 8, 8, 8)
ANALOG_GROUP = 2
ELECTRODE_UV = Scale(-32764, 32764, -8191, 8191)

_MOST_ELECTRODES = 1024
_MOST_CONTINUOUS = 480  # that fit one packet
_CONNECTED = 0x3
_HOOP_SORTING = 0x10000


class ModelOptions(CommonOptions):
    """What may follow the `?` in the emulator's address. docs/rig/emulators.md explains each."""

    model: Literal["nsp", "gemini-hub", "gemini-nsp"] = "nsp"
    electrodes: Annotated[int, Field(ge=1, le=_MOST_ELECTRODES)] = 96
    continuous: bool = False
    clock_s: Annotated[int, Field(ge=0, le=4_000_000_000)] | None = None
    runlevel: Annotated[int, Field(ge=10, le=80)] = RUNNING
    recording: bool = True


def make_channels(
    options: ModelOptions, units: Sequence[tuple[int, int]], has_arm: bool
) -> list[Channel]:
    """Give the channels of a device that has these (channel, unit) pairs."""
    highest = max([options.electrodes, *(channel for channel, _ in units)])
    is_sampled = options.continuous or options.voltage
    if highest > (most := _MOST_CONTINUOUS if is_sampled else _MOST_ELECTRODES):
        raise InputError(f"The source needs {highest} electrodes, and the emulator has {most}.")
    parts: list[Channel] = []
    if options.model != "gemini-nsp":
        parts += _electrodes(options, highest, units)
    if options.model != "gemini-hub":
        parts += _inputs_and_outputs(has_arm)
    return [info._replace(channel=n + 1) for n, info in enumerate(parts)]


def make_groups(channels: Sequence[Channel]) -> dict[int, GroupInfo]:
    """Give the sample groups that these channels' settings make, by number."""
    groups = {}
    for group, period in enumerate((60, 30, 15, 3, 1, 1), start=1):
        members = (c for c in channels if (c.raw if group == RAW_GROUP else c.group == group))
        groups[group] = GroupInfo(group, period, tuple(member.channel for member in members))
    return groups


def _electrodes(options: ModelOptions, n: int, units: Sequence[tuple[int, int]]) -> list[Channel]:
    group = options.voltage or (FILTERED_GROUP if options.continuous else 0)
    sampled = {channel for channel, _ in units} if options.voltage else range(1, n + 1)
    return [
        Channel(
            channel,
            _CONNECTED | ANALOG_IN | ISOLATED,
            f"chan{channel}",
            ELECTRODE_UV,
            "uV",
            group=group if group == FILTERED_GROUP and channel in sampled else 0,
            raw=group == RAW_GROUP and channel in sampled,
            spike_options=EXTRACTING | _HOOP_SORTING,
            sorted_units=tuple(unit for on, unit in units if on == channel and 1 <= unit <= 5),
        )
        for channel in range(1, n + 1)
    ]


def _inputs_and_outputs(has_arm: bool) -> Iterator[Channel]:
    for n in range(16):
        if has_arm and n < len(ARM_LABELS):
            scale = Scale(analog_min=-ARM_RANGES[n], analog_max=ARM_RANGES[n])
            yield Channel(0, _CONNECTED | ANALOG_IN, ARM_LABELS[n], scale, group=ANALOG_GROUP)
        else:  # one input at 1 kHz gives clients a finer clock than the heartbeat
            group = ANALOG_GROUP if n == 0 else 0
            yield Channel(0, _CONNECTED | ANALOG_IN, f"ainp{n + 1}", group=group)
    yield Channel(0, _CONNECTED | DIGITAL_IN, "digin")
    yield from (Channel(0, _CONNECTED | DIGITAL_OUT, f"dout{n}") for n in range(1, 5))
