"""`cerebus://HOST:PORT?listen=HOST:PORT`, and the presets for Blackrock's usual set-ups."""

import socket
from typing import Annotated, Generic, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from bmiloop.errors import InputError
from bmiloop.protocol.section import Section

from ..address import parse_address, split_port
from .framing import Version
from .packets import FILTERED_GROUP, RAW_GROUP

Endpoint = tuple[str, int]

# Host, the port that takes commands, and the port that data come to.
_PRESETS = {
    "nplay": ("127.0.0.1", 51001, 51002),
    "nsp": ("192.168.137.128", 51001, 51002),
    "gemini-nsp": ("192.168.137.128", 51001, 51001),
    "hub1": ("192.168.137.200", 51002, 51002),
    "hub2": ("192.168.137.201", 51003, 51003),
    "hub3": ("192.168.137.202", 51004, 51004),
}


class CommonOptions(Section):
    """What may follow the `?` for both a client and the emulator."""

    listen: str = ""
    version: Version | None = None
    voltage: Annotated[int, Field(ge=FILTERED_GROUP, le=RAW_GROUP)] | None = None  # a group


class Options(CommonOptions):
    """What may follow the `?` for a source or an output. docs/rig/cerebus.md explains each."""

    receive_only: bool = False
    guard_ms: Annotated[float, Field(ge=0, le=1000)] | None = None
    loss_ms: Annotated[int, Field(ge=20, le=1000)] = 50
    output: Annotated[int, Field(ge=1, le=64)] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.voltage and self.receive_only:
            raise ValueError("voltage needs the device's settings, so leave out receive_only")
        return self


Model = TypeVar("Model", bound=CommonOptions)


class Place(NamedTuple, Generic[Model]):
    """An address worked out: where commands go, where data arrive, and its options."""

    device: Endpoint
    listen: Endpoint
    options: Model


def locate(address: str, model: type[Model]) -> Place[Model]:
    """Work out an address, filling in a preset and the usual ports. Nothing is contacted."""
    where, options = parse_address(address, model)
    if not where:
        raise InputError(
            f"{address} does not say which device. Write cerebus://HOST:PORT?listen=HOST:PORT, or "
            f"cerebus:// and one of {', '.join(_PRESETS)}."
        )
    if preset := _PRESETS.get(where.lower().rstrip("/")):
        host, port, data_port = preset
    else:
        host, port = split_port(where, 51001, address)
        data_port = 51002 if port == 51001 else port
    host = _as_number(host, address)
    # On Linux, a socket that is bound to the adapter's own address hears no broadcast.
    default_host = "127.0.0.1" if host.startswith("127.") else "0.0.0.0"
    listen_host, data_port = split_port(options.listen or default_host, data_port, address)
    return Place((host, port), (_as_number(listen_host, address), data_port), options)


def _as_number(host: str, address: str) -> str:
    try:
        return socket.inet_ntoa(socket.inet_aton("127.0.0.1" if host == "localhost" else host))
    except (OSError, ValueError):
        raise InputError(
            f"{address}: {host} is neither an IPv4 address nor one of {', '.join(_PRESETS)}."
        ) from None
