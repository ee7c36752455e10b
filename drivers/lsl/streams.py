"""What every part needs of liblsl: its clock, and making and describing streams."""

import socket
from time import sleep
from typing import Any

import pylsl

from bmiloop.clock import NS_PER_S

from .samples import Description, Layout, OutletSpec

_LINGER_S = 0.2
# In the order of liblsl's codes for them.
_FORMATS = "undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64"


def local_ns() -> int:
    """Read LSL's clock on this computer."""
    return int(pylsl.local_clock() * NS_PER_S)


def buffer_size(rate_hz: float) -> int:
    """How much to buffer: LSL counts in seconds, or in hundreds of samples if it is irregular."""
    return 60 if rate_hz else 10_000


def describe(info: Any) -> Description:
    """Read a stream's full `StreamInfo`."""
    width = info.channel_count()
    labels, measures = (
        tuple([*_listed(info, "channels", "channel", key), *[""] * width][:width])
        for key in ("label", "unit")
    )
    layout = Layout(info.nominal_srate(), _FORMATS[info.channel_format()], labels, measures)
    units = _listed(info, "units", "unit", "label")
    is_emulated = info.desc().child("acquisition").child_value("manufacturer") == "bmiloop"
    return Description(info.name(), info.hostname(), layout, units, is_emulated)


def _listed(info: Any, group: str, item: str, key: str) -> list[str]:
    """Each <group><item><key> of a stream's description."""
    values = []
    node = info.desc().child(group).child(item)
    while not node.empty():
        values.append(node.child_value(key))
        node = node.next_sibling(item)
    return values


def open_outlet(spec: OutletSpec) -> Any:
    """Make a stream. It lasts for as long as anything refers to the outlet."""
    # With a steady source id, a recorder rejoins the stream in the next session.
    source_id = f"bmiloop:{socket.gethostname()}:{spec.name}"
    width = len(spec.columns)
    info = pylsl.StreamInfo(spec.name, spec.type, width, spec.rate_hz, spec.format, source_id)
    info.desc().append_child("acquisition").append_child_value("manufacturer", "bmiloop")
    channels = info.desc().append_child("channels")
    for label, measure in spec.columns.items():
        channel = channels.append_child("channel")
        for key, value in ("label", label), ("unit", measure), ("type", spec.type):
            channel.append_child_value(key, value)
    if spec.units:
        group = info.desc().append_child("units")
        for unit in spec.units:
            group.append_child("unit").append_child_value("label", unit)
    return pylsl.StreamOutlet(info, max_buffered=buffer_size(spec.rate_hz))


def linger(*outlets: Any) -> None:
    """Let receivers read the last samples: what is unread when a stream ends is lost."""
    if any(outlet.have_consumers() for outlet in outlets):
        sleep(_LINGER_S)
