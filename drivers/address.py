"""Addresses such as `scheme://PLACE?option=value&other=value`."""

from typing import TypeVar
from urllib.parse import parse_qsl, unquote

from pydantic import ValidationError

from bmiloop.errors import InputError
from bmiloop.protocol.explain import explain_invalid
from bmiloop.protocol.section import Section

Options = TypeVar("Options", bound=Section)


def parse_address(address: str, model: type[Options]) -> tuple[str, Options]:
    """Split an address into its place and its options, which are checked against the model."""
    head, _, query = address.partition("?")
    given: dict[str, str] = {}
    for key, value in parse_qsl(query, keep_blank_values=True):
        if given.setdefault(key, value) != value:
            raise InputError(f"{address}: {key} is given twice. Keep one.")
    try:
        return unquote(head.partition("://")[2]), model.model_validate(given)
    except ValidationError as error:
        raise InputError(explain_invalid(model, error, address, {})) from None


def split_port(place: str, default_port: int, address: str) -> tuple[str, int]:
    """Split HOST:PORT, where the port may be left out. `address` is named in any error."""
    host, colon, port = place.rstrip("/").partition(":")
    if not host or (colon and not (port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536)):
        raise InputError(
            f"{address}: {place!r} is not HOST:PORT. Write it as 127.0.0.1:{default_port}."
        )
    return host, int(port or default_port)
