"""`spikeglx://HOST:PORT?...`, for the source, an output and the emulator."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from bmiloop.protocol.section import Section

from ..address import Options, parse_address, split_port

DEFAULT_PORT = 4142
DEFAULT_LINE = "Dev1/port0/line5"
LINE = re.compile(r"[\w-]{1,64}/port\d/line([12]?\d|3[01])", re.ASCII | re.IGNORECASE)

Endpoint = tuple[str, int]


def _require_line(line: str) -> str:
    if not LINE.fullmatch(line):
        raise ValueError(f"name one line of an NI card, such as {DEFAULT_LINE}")
    return line


Line = Annotated[str, AfterValidator(_require_line)]


class SourceOptions(Section):
    """Which probe to read, counted from 0 among those that are enabled."""

    probe: Annotated[int, Field(ge=0, le=255)] = 0


class OutputOptions(Section):
    """Which digital line to pulse."""

    line: Line = DEFAULT_LINE


def locate(address: str, model: type[Options]) -> tuple[Endpoint, Options]:
    """The server's host and port, and the options."""
    place, options = parse_address(address, model)
    return split_port(place, DEFAULT_PORT, address), options


def name_server(endpoint: Endpoint) -> str:
    """What the server is called in a message."""
    return "SpikeGLX at {}:{}".format(*endpoint)
