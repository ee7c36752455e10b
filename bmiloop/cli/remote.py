"""`bmiloop keys`, `send`, `console` and `display`: the parts that can run on another machine."""

import signal
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from bmiloop.awake import keep_awake
from bmiloop.errors import InputError
from bmiloop.graph.keys import CLIENT, RIG, make_keys, remote_endpoints
from bmiloop.graph.plan import Plan, Windows
from bmiloop.graph.remote_archive import RemoteArchive
from bmiloop.graph.sockets import connect
from bmiloop.graph.source_node import run_source
from bmiloop.protocol import Protocol
from bmiloop.rig.source import setup_for
from bmiloop.rig.wiring import REMOTE
from bmiloop.session.layout import TEMPLATES
from bmiloop.session.templates import with_kept_templates
from bmiloop.windows import load_window


def write_keys(folder: Path) -> None:
    """Make a pair of keys, and say where each goes."""
    make_keys(folder)
    print(f"Keep {folder / RIG}.key on the rig. Copy {folder / CLIENT}.key to each other machine.")


def fetch_plan(
    address: str, key: Path | None, windows: Windows | None = None, folder: Path | None = None
) -> Plan:
    """Ask a rig on another machine how its session is set up. Its templates go into `folder`."""
    endpoints = remote_endpoints(address, key, CLIENT)
    with connect(endpoints, to="archive") as socket:
        cover = RemoteArchive(socket, address).cover
    meta = cover.meta
    if folder and cover.templates:
        (folder / TEMPLATES).write_bytes(cover.templates)
    return Plan(cover.folder, "", meta.protocol, meta.seed, cover.wiring, (), endpoints, windows)


def send_source(address: str, key: Path | None, source: str, name: str | None) -> None:
    """Run a source on this machine, for a session on another."""
    with TemporaryDirectory(prefix="bmiloop-send-") as temporary:
        plan = fetch_plan(address, key, folder=Path(temporary))
        protocol = with_kept_templates(Protocol.model_validate(plan.protocol), Path(temporary))
        setup = setup_for(plan.wiring, _choose_source(plan, address, name), protocol, plan.seed)
        print(f"Sending {source} to {address}, until the session ends.", flush=True)
        with keep_awake(screen=False, say=print):
            run_source(replace(setup, address=source), plan.endpoints, _until_interrupted())


def _choose_source(plan: Plan, address: str, name: str | None) -> str:
    waiting = [n for n, part in plan.wiring.sources.items() if part.address == REMOTE]
    name = name or (waiting[0] if len(waiting) == 1 else None)
    if name is None or name not in waiting:
        raise InputError(
            f"Say with --as which remote source this is: {' or '.join(waiting)}."
            if waiting
            else f"The session at {address} has no remote source. Start it with --source remote."
        )
    return name


def show_console(session: str, key: Path | None) -> None:
    """Open the console on a session, running or saved."""
    remote = session.startswith("tcp://")
    load_window("console")(remote_endpoints(session, key, CLIENT) if remote else Path(session))


def show_display(address: str, key: Path | None, screen: int | None) -> None:
    """Open the subject's display for a session on another machine."""
    with keep_awake(screen=True, say=print):
        load_window("display")(fetch_plan(address, key, Windows(screen)), _until_interrupted())


def _until_interrupted() -> Event:
    interrupted = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.set())
    return interrupted
