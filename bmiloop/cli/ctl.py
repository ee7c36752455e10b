"""`bmiloop ctl`."""

import getpass
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import cast, get_args

from bmiloop.cli.options import CTL_USAGE
from bmiloop.cli.status_line import describe
from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.client import open_client
from bmiloop.graph.keys import CLIENT, remote_endpoints
from bmiloop.graph.plan import find_plan
from bmiloop.messages import Command, CommandName

_START_PATIENCE_S = 10


def steer(session: str, words: list[str], key: Path | None) -> None:
    """Send one command to a running session, and print its answer."""
    name, argument = words[0], " ".join(words[1:]).encode(errors="replace").decode()
    if name != "note" and any(word.startswith("--key") for word in words):
        raise InputError("Give --key first: bmiloop ctl --key FILE SESSION COMMAND.")
    takes_argument = name in ("threshold", "target", "reward", "note")
    if name not in ("status", *get_args(CommandName)) or (argument and not takes_argument):
        raise InputError(f"There is no command {' '.join(words)!r}. Use: {CTL_USAGE}.")

    remote = session.startswith("tcp://")
    endpoints = (
        remote_endpoints(session, key, CLIENT) if remote else find_plan(Path(session)).endpoints
    )
    with open_client(endpoints) as client:
        deadline = monotonic() + _START_PATIENCE_S
        reply = client.ask(timeout_s=_START_PATIENCE_S)
        while reply and reply.status.state == "starting" and monotonic() < deadline:
            sleep(0.05)
            reply = client.ask()
        if reply and name != "status":
            reply = client.ask(Command(cast(CommandName, name), argument, _origin()))
    if reply is None:
        to_check = "that it is running, and the key" if remote else "that it is running"
        raise BmiloopError(f"The engine of {session} does not answer. Check {to_check}.")
    if reply.outcome != "done":
        raise (InputError if reply.outcome == "rejected" else BmiloopError)(reply.text)
    print(reply.text or describe(reply.status))


def _origin() -> str:
    with suppress(OSError, KeyError):
        return f"ctl ({getpass.getuser()})"
    return "ctl"
