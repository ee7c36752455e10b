"""`bmiloop ctl`."""

import getpass
import shlex
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from time import monotonic, sleep
from typing import cast, get_args

from bmiloop.cli.options import CTL_USAGE
from bmiloop.cli.status_line import describe
from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.client import open_client
from bmiloop.graph.keys import CLIENT, remote_endpoints
from bmiloop.graph.plan import NotRunningError, find_plan
from bmiloop.messages import Command, CommandName

_START_PATIENCE_S = 10
_WITH_ARGUMENT = "threshold", "target", "reward", "note", "set", "extend", "goto", "units"


def steer(session: str, words: list[str], key: Path | None) -> None:
    """Send one command to a running session, and print its answer."""
    name, rest = words[0], [word.encode(errors="replace").decode() for word in words[1:]]
    # The shell has told the pairs of a `set` apart, so one that has a space in it stays whole.
    is_quoted = name == "set" and all(word.partition("=")[0] and "=" in word for word in rest)
    argument = shlex.join(rest) if is_quoted else " ".join(rest)
    if name != "note" and any(word.startswith("--key") for word in words):
        raise InputError("Give --key first: bmiloop ctl --key FILE SESSION COMMAND.")
    is_known = name in ("status", "units", *get_args(CommandName))
    if not is_known or (argument and name not in _WITH_ARGUMENT):
        raise InputError(f"There is no command {' '.join(words)!r}. Use: {CTL_USAGE}.")
    if name == "units" or (name == "set" and not argument):
        from bmiloop.cli.listings import list_settings, list_units  # slow to import

        folder = _require_folder(session, name)
        print(*list_units(folder, argument) if name == "units" else list_settings(folder), sep="\n")
        return

    remote = session.startswith("tcp://")
    try:
        endpoints = (
            remote_endpoints(session, key, CLIENT) if remote else find_plan(Path(session)).endpoints
        )
    except NotRunningError:
        if name != "note":
            raise
        _add_later_note(Path(session), argument)
        return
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


def _require_folder(session: str, name: str) -> Path:
    if session.startswith("tcp://"):
        raise InputError(f"{name} reads the session's folder. Use it on the rig, or the console.")
    return Path(session)


def _add_later_note(folder: Path, text: str) -> None:
    from bmiloop.session.log import SessionLog
    from bmiloop.session.notes import LATER_NOTES, add_later_note

    with closing(SessionLog(folder)):  # which refuses a folder that is no session
        add_later_note(folder, text, datetime.now())
    print(f"The session is not running, so the note is in {folder / LATER_NOTES}.")


def _origin() -> str:
    with suppress(OSError, KeyError):
        return f"ctl ({getpass.getuser()})"
    return "ctl"
