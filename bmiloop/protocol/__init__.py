"""Protocols: what an experiment does, read from TOML and checked before anything starts."""

from bmiloop.protocol.load import change_protocol, load_protocol, parse_settings
from bmiloop.protocol.schema import Protocol

__all__ = ["Protocol", "change_protocol", "load_protocol", "parse_settings"]
