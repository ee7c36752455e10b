"""What every part needs of LSL: its clock, its addresses, and making and describing streams."""

import socket
from collections.abc import Mapping, Sequence
from time import sleep
from typing import Any, NamedTuple, Self

import numpy as np
import pylsl

from bmiloop.arrays import Int64s
from bmiloop.clock import NS_PER_S
from bmiloop.errors import InputError

from ..address import Options, parse_address

NO_TIME = np.iinfo(np.int64).min
_LATEST_S = 4e9  # any two times within this differ by less than an int64 of nanoseconds
_LINGER_S = 0.2


def parse_stream_address(address: str, model: type[Options]) -> tuple[str, Options]:
    name, options = parse_address(address, model)
    if not name:
        raise InputError(f"{address} names no stream. Write it as lsl://NAME.")
    return name, options


def local_ns() -> int:
    """LSL's clock on this computer."""
    return int(pylsl.local_clock() * NS_PER_S)


def floor_ns(ticks: np.ndarray[Any, Any], tick_hz: int = 1) -> Int64s:
    """Times in nanoseconds, rounded down. What cannot be a time gives NO_TIME."""
    possible = np.abs(ticks.astype(np.float64)) < _LATEST_S * tick_hz
    wide = ticks.astype(np.int64 if ticks.dtype.kind == "i" else np.float64)
    seconds, rest = np.divmod(np.where(possible, wide, 0), tick_hz)
    time_ns = seconds.astype(np.int64) * NS_PER_S + (rest * NS_PER_S // tick_hz).astype(np.int64)
    return np.where(possible, time_ns, NO_TIME)


def buffer_size(rate_hz: float) -> int:
    """LSL counts seconds of a regular stream, but hundreds of samples of an irregular one."""
    return 60 if rate_hz else 10_000


class Layout(NamedTuple):
    """What a stream's samples are made of."""

    rate_hz: float  # 0 if irregular
    format: int
    labels: tuple[str, ...]  # one for each column, empty where the stream gives none
    measures: tuple[str, ...]  # likewise: each column's unit of measure

    @classmethod
    def of(cls, info: Any) -> Self:
        width = info.channel_count()
        labels, measures = (
            tuple([*listed(info, "channels", "channel", key), *[""] * width][:width])
            for key in ("label", "unit")
        )
        return cls(info.nominal_srate(), info.channel_format(), labels, measures)


def listed(info: Any, group: str, item: str, key: str) -> list[str]:
    """Each <group><item><key> of a stream's description."""
    values, node = [], info.desc().child(group).child(item)
    while not node.empty():
        values.append(node.child_value(key))
        node = node.next_sibling(item)
    return values


def open_outlet(
    name: str,
    kind: str,
    columns: Mapping[str, str],
    sample_format: str,
    rate_hz: float = 0,
    units: Sequence[str] = (),
) -> Any:
    """`columns` gives each label's unit of measure, and `units` names the neurons."""
    # With a steady source id, a recorder rejoins the stream in the next session.
    source_id = f"bmiloop:{socket.gethostname()}:{name}"
    info = pylsl.StreamInfo(name, kind, len(columns), rate_hz, sample_format, source_id)
    info.desc().append_child("acquisition").append_child_value("manufacturer", "bmiloop")
    channels = info.desc().append_child("channels")
    for label, measure in columns.items():
        channel = channels.append_child("channel")
        for key, value in ("label", label), ("unit", measure), ("type", kind):
            channel.append_child_value(key, value)
    if units:
        group = info.desc().append_child("units")
        for unit in units:
            group.append_child("unit").append_child_value("label", unit)
    return pylsl.StreamOutlet(info, max_buffered=buffer_size(rate_hz))


def linger(*outlets: Any) -> None:
    """Let receivers read the last samples: what is unread when a stream ends is lost."""
    if any(outlet.have_consumers() for outlet in outlets):
        sleep(_LINGER_S)
