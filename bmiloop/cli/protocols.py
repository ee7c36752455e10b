"""`bmiloop protocols`."""

import textwrap
from pathlib import Path

from bmiloop.cli.output import warn
from bmiloop.errors import InputError
from bmiloop.protocol import parse_settings
from bmiloop.protocol.edit import copy_protocol
from bmiloop.protocol.load import read_purpose, shipped_protocols
from bmiloop.protocol.outline import outline
from bmiloop.protocol.warnings import find_warnings
from bmiloop.rig.choice import load_offline


def show_protocols(name: str | None, copy: Path | None, settings: list[str]) -> None:
    """List them all, or outline one and copy it if that is asked for."""
    if name is None and (copy or settings):
        raise InputError("Name the protocol, as in: bmiloop protocols shaping --copy mine.toml")
    if name is None:
        for each in shipped_protocols():
            head = f"{each:<22}"
            print(
                textwrap.fill(
                    read_purpose(each), 100, initial_indent=head, subsequent_indent=" " * 22
                )
            )
        return
    changes = parse_settings(settings)
    protocol = load_offline(name, changes)
    print(*textwrap.wrap(read_purpose(name), 100), *outline(protocol), sep="\n")
    warn(find_warnings(protocol))
    if copy:
        copy_protocol(name, protocol, list(changes), copy)
        print(f"Wrote {copy}. Edit it, and run it with: bmiloop run {copy}")
