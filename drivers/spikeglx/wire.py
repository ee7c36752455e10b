"""Requests to SpikeGLX's command server, and its replies. It does no I/O.

A request is one line. The reply is some lines and then `OK`, or else one line `ERROR ...`. The
reply to `FETCH` has binary samples between its first line and the `OK`.
"""

import re
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from bmiloop.arrays import Int16s
from bmiloop.errors import BmiloopError

RAW, FILTERED = 2, -2  # the numbers of a probe's two streams

# The server would also start and stop runs and recordings for any client. So nothing can be sent
# that is not listed here. All but the last only read.
_HARMLESS = frozenset(
    {
        "FETCH",
        "GETGEOMMAP",
        "GETRUNNAME",
        "GETSTREAMACQCHANS",
        "GETSTREAMFILESTART",
        "GETSTREAMI16TOVOLTS",
        "GETSTREAMMAXINT",
        "GETSTREAMNP",
        "GETSTREAMSAMPLECOUNT",
        "GETSTREAMSAMPLERATE",
        "GETSTREAMSN",
        "GETVERSION",
        "ISRUNNING",
        "ISSAVING",
        "NOOP",
        "NIDOSET",
    }
)
_ONE_LINE = re.compile(r"[ -~]+")
_HEADER = re.compile(rb"BINARY_DATA (\d{1,5}) (\d{1,7}) uint64\(\d+\)\n")
_OK = b"OK\n"
_MAX_TEXT_BYTES = 1 << 20
_MAX_SAMPLE_BYTES = 1 << 26


class LinkError(BmiloopError):
    """The connection cannot be used any more. The text is a clause that says why."""


@dataclass(frozen=True)
class Request:
    """A harmless command, to be sent at `due_ns` on the host's clock or later."""

    line: str
    due_ns: int = 0

    def __post_init__(self) -> None:
        if self.line.partition(" ")[0] not in _HARMLESS or not _ONE_LINE.fullmatch(self.line):
            raise ValueError(f"{self.line!r} could disturb a recording")


class Reply(NamedTuple):
    """The answer to one request."""

    host_ns: int  # when it was read
    text: str = ""  # its lines, without the `OK`
    error: str = ""
    counts: Int16s | None = None  # (sample, channel)


Result = TypeVar("Result")
# An exchange of several requests, as a generator: it yields each, and is sent the reply.
Talk: TypeAlias = Generator[Request, Reply, Result]


class ReplyReader:
    """Cuts the bytes from the server into replies."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes | memoryview) -> None:
        """Take bytes as they came."""
        self._buffer += data

    def take(self, now_ns: int) -> Reply | None:
        """Give the next reply if all of it has come. Raise `LinkError` if it makes no sense."""
        buffer = self._buffer
        if header := _HEADER.match(buffer):
            return self._take_samples(int(header[1]), int(header[2]), header.end(), now_ns)
        if buffer.startswith(_OK):
            return Reply(now_ns, self._cut(0, _OK))
        if buffer.startswith(b"ERROR ") and (end := buffer.find(b"\n")) > 0:
            return Reply(now_ns, error=self._cut(end, b"\n").removeprefix("ERROR "))
        if (end := buffer.find(b"\n" + _OK)) >= 0:
            return Reply(now_ns, self._cut(end, b"\n" + _OK))
        if len(buffer) > _MAX_TEXT_BYTES:
            raise LinkError("its reply has no end")
        return None

    def _cut(self, n_bytes: int, ending: bytes) -> str:
        text = self._buffer[:n_bytes].decode(errors="replace")
        del self._buffer[: n_bytes + len(ending)]
        return text

    def _take_samples(
        self, n_channels: int, n_samples: int, start: int, now_ns: int
    ) -> Reply | None:
        n_values = n_channels * n_samples
        if 2 * n_values > _MAX_SAMPLE_BYTES:
            raise LinkError("it sent more samples than were asked for")
        stop = start + 2 * n_values
        if len(self._buffer) < stop + len(_OK):
            return None
        if not self._buffer.startswith(_OK, stop):
            raise LinkError("its samples do not end where it said")
        counts = np.frombuffer(self._buffer, "<i2", n_values, start).astype(np.int16)
        del self._buffer[: stop + len(_OK)]
        return Reply(now_ns, counts=counts.reshape(n_samples, n_channels))
