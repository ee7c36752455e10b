"""The plugin's messages: an envelope, a JSON header, and a payload."""

import struct
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

# With these bounds every time fits in 64 bits of nanoseconds.
_SampleNumber = Annotated[int, Meta(ge=-(1 << 42), le=1 << 42)]
_RateHz = Annotated[float, Meta(ge=1e3, le=1e6)]

_TTL_TYPE = 3
_TTL = struct.Struct("<BBQ")
BYTES_PER_SAMPLE = 4
_LONGEST_ENVELOPE = len(b"EVENT\0")
_BROADCASTER_ENVELOPES = (b"\0\0", b"\1\0")


class Block(Struct, frozen=True):
    """The header of one channel's samples. It follows the spikes that were found in them."""

    stream: str
    sample_num: _SampleNumber
    num_samples: Annotated[int, Meta(ge=1)]
    sample_rate: _RateHz


class Spike(Struct, frozen=True):
    """One spike. `source_node` is its Spike Detector, and `sorted_id` is 0 if it is unsorted."""

    stream: str
    source_node: int
    electrode: Annotated[str, Meta(min_length=1, max_length=190)]
    sample_num: _SampleNumber
    sorted_id: Annotated[int, Meta(ge=0, le=0xFFFF)]
    num_channels: int = 0
    num_samples: int = 0
    waveform: bytes = b""  # the message's payload: float32 microvolts, channel after channel


class Edge(NamedTuple):
    """A change on a TTL line."""

    stream: str
    source_node: int  # the processor that has the line
    sample_num: int
    lines: int  # the state of all that processor's lines after it, a bit for each


class UnreadableError(Exception):
    """A message is not one of the plugin's. The text says what to check."""


class _Event(Struct):
    """The part of an event's header that we use."""

    stream: str
    source_node: int
    type: int
    sample_num: _SampleNumber


class _Header(Struct):
    """What every header has: a number that rises by one with each message."""

    message_num: int


class _DataHeader(_Header, tag="data"):
    """The header of one channel's block of samples."""

    content: Block


class _SpikeHeader(_Header, tag="spike"):
    """The header of a spike."""

    spike: Spike


class _EventHeader(_Header, tag="event"):
    """The header of a TTL edge or of a text event."""

    content: _Event


_HEADER = msgspec.json.Decoder(_DataHeader | _SpikeHeader | _EventHeader)


def decode(frames: list[bytes]) -> tuple[int, Block | Spike | Edge | None]:
    """Give a message's number and content. The content is None for an event that is not TTL."""
    envelope, text, payload, *_ = *frames, b"", b""
    if envelope in _BROADCASTER_ENVELOPES:
        raise UnreadableError(
            "This is the Event Broadcaster, which cannot show lost spikes. Add the ZMQ Interface "
            "plugin to the signal chain, and give its data port."
        )
    if len(frames) == 1 and len(envelope) > _LONGEST_ENVELOPE:
        raise UnreadableError(
            "This seems to be the Falcon Output plugin, which sends voltage. Name it as "
            "falcon://HOST:PORT, or give the data port of the ZMQ Interface."
        )
    try:
        header = _HEADER.decode(text)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        header = None
    match header:
        case _DataHeader() if len(payload) == header.content.num_samples * BYTES_PER_SAMPLE:
            return header.message_num, header.content
        case _SpikeHeader():
            return header.message_num, replace(header.spike, waveform=payload)
        case _EventHeader() if header.content.type != _TTL_TYPE:
            return header.message_num, None
        case _EventHeader(content=event) if len(payload) == _TTL.size:
            _line, _state, lines = _TTL.unpack(payload)
            edge = Edge(event.stream, event.source_node, event.sample_num, lines)
            return header.message_num, edge
    raise UnreadableError(
        "Messages cannot be read. Check that this is the data port of the ZMQ Interface plugin, "
        "version 0.3 or later."
    )
