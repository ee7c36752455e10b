"""Find the one stream that an address means."""

from dataclasses import dataclass
from time import monotonic
from typing import Any
from urllib.parse import quote

import pylsl

from bmiloop.errors import InputError
from bmiloop.wording import counted

_ROUND_S = 0.7  # liblsl asks its KnownPeers only after 0.5 s


def visible_streams() -> list[Any]:
    """Search the network once, and give the `StreamInfo` of every stream that answers."""
    return list(pylsl.resolve_streams(_ROUND_S))


@dataclass(frozen=True)
class Wanted:
    """A stream's name, and whatever else must match to tell it from others of that name."""

    name: str
    source_id: str | None = None
    host: str | None = None
    type: str | None = None

    def among(self, streams: list[Any]) -> list[Any]:
        """Give the streams that match."""
        return [
            info
            for info in streams
            if info.name() == self.name
            and self.source_id in (None, info.source_id())
            and self.host in (None, info.hostname())
            and self.type in (None, info.type())
        ]


def find_stream(wanted: Wanted, address: str, patience_s: float) -> Any:
    """Search until the stream appears. Unless exactly one matches, raise with the choices."""
    deadline = monotonic() + patience_s
    streams = visible_streams()
    while not wanted.among(streams) and monotonic() < deadline:
        streams = visible_streams()
    matches = wanted.among(streams)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{address} fits {len(matches)} LSL streams. Choose one by source_id, host or type, "
            f"or rename one if they are all alike:{_list(matches)}"
        )
    if streams:
        raise InputError(
            f"{address} fits no LSL stream. Start its sender, or use one of these:{_list(streams)}"
        )
    raise InputError(
        f"{address} fits no LSL stream, and none is visible. Start its sender. If that is on "
        "another computer, check the firewall, or name it under KnownPeers in lsl_api.cfg."
    )


def _list(streams: list[Any]) -> str:
    return "".join(sorted(f"\n  {_describe(info)}" for info in streams))


def _describe(info: Any) -> str:
    choice = f"?source_id={quote(info.source_id(), safe=':')}" if info.source_id() else ""
    pace = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "irregular"
    return (
        f"lsl://{quote(info.name())}{choice} (type {info.type() or 'none'}, "
        f"host {info.hostname()}, {counted(info.channel_count(), 'column')}, {pace})"
    )
