"""Protocols: what an experiment does, read from TOML and checked before anything starts."""

from bmiloop.protocol.load import change_protocol, load_protocol
from bmiloop.protocol.schema import Protocol
from bmiloop.protocol.settings import parse_settings

__all__ = ["Protocol", "change_protocol", "load_protocol", "parse_settings"]
