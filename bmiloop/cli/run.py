"""`bmiloop run` and `resume`: check the rig, and take the session's folder."""

import os
import sys
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from secrets import token_hex

import msgspec

from bmiloop.cli.options import choose_seed
from bmiloop.cli.output import warn
from bmiloop.cli.oversight import oversee
from bmiloop.cli.recover import add_unrecorded, take_over
from bmiloop.cli.signals import Signals
from bmiloop.cli.subjects import confirm_if_new
from bmiloop.cli.terminal import tell
from bmiloop.errors import BmiloopError, InputError
from bmiloop.graph.child import is_working_folder_gone
from bmiloop.graph.custody import Custody, find_rescued
from bmiloop.graph.folder import lock_folder
from bmiloop.graph.plan import Windows
from bmiloop.graph.sockets import Endpoints
from bmiloop.messages import REWARD
from bmiloop.protocol import parse_settings
from bmiloop.protocol.warnings import find_warnings
from bmiloop.rig.addresses import names_driver
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.preparation import prepare
from bmiloop.rig.valve_lock import session_in_progress
from bmiloop.rig.wiring import MOUSE, REMOTE, Wiring
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.templates import find_templates
from bmiloop.session.writer import create_session, default_folder
from bmiloop.windows import has_display


def run_live(
    protocol_name: str,
    settings: list[str],
    rig: ChosenRig,
    windows: Windows | None,
    out: Path | None,
    seed: int | None,
    remote: Endpoints | None = None,
) -> Path:
    """Run a new live session to its end, and give the folder that it ended in."""
    wiring = rig.wiring
    spikes = " ".join(part.address for part in wiring.sources.values() if part.role == "spikes")
    if not spikes:
        raise InputError("There is no source. Give --source, or save one with: bmiloop rig")
    protocol, findings = prepare(protocol_name, parse_settings(settings), rig, date.today())
    windows = _check_places(wiring, windows, remote)
    if protocol.subject:
        confirm_if_new(protocol.subject)
    signals = Signals()
    warn(find_warnings(protocol, _may_have_hand(wiring)))
    warn(finding.text for finding in findings if finding.level != "ok")
    for finding in findings:
        if finding.level == "ok" and finding.part == "target":  # before any error about it
            tell(finding.text, sys.stderr)
    folder = out or default_folder(protocol.subject or protocol.name)
    places = spikes, wiring.outputs[REWARD].address, msgspec.to_builtins(wiring)
    keys, saved = protocol.model_dump(mode="json"), rig.saved.model_dump(mode="json")
    meta = Meta("run", keys, choose_seed(seed), *places, run_id=token_hex(8), rig=saved)
    with session_in_progress():
        create_session(folder, meta, find_templates(meta))
        try:
            with lock_folder(folder) as locked:
                custody = Custody(folder, locked, meta)
                return oversee(custody, meta, wiring, windows, remote, signals)
        finally:
            # A session that never began is discarded, but on Windows the lock has kept its folder.
            with suppress(OSError):
                folder.rmdir()


def resume_live(folder: Path, windows: Windows | None, remote: Endpoints | None) -> Path:
    """Go on with a live session that was cut short, under the rules that it began with."""
    if folder.is_absolute() and is_working_folder_gone():  # as it may be after a rescue
        os.chdir(folder.anchor)
    from bmiloop.offline.verify import verify  # it loads numba, which a new run does without

    with take_over(folder) as locked, session_in_progress():
        signals = Signals()
        add_unrecorded(folder)
        with closing(SessionLog(folder)) as log:
            if rescued := find_rescued(log):
                raise InputError(
                    f"{folder} lacks the session's end: it went on in {rescued}. Use that folder."
                )
            if log.meta.wiring is None or verify(log).finished:
                raise InputError(f"{folder} has ended, or was no live run. Start a new session.")
            meta = msgspec.structs.replace(log.meta, protocol=log.protocol.model_dump(mode="json"))
            wiring = msgspec.convert(log.meta.wiring, Wiring)
        windows = _check_places(wiring, windows, remote)
        return oversee(Custody(folder, locked, meta), meta, wiring, windows, remote, signals)


def screen_of(folder: Path) -> int | None:
    """The subject's monitor, if the session's rig named one."""
    # If it cannot be read, `resume` will say what is wrong.
    with suppress(BmiloopError), closing(SessionLog(folder)) as log:
        return (log.meta.rig or {}).get("screen")
    return None


def _check_places(
    wiring: Wiring, windows: Windows | None, remote: Endpoints | None
) -> Windows | None:
    """The windows that can be had."""
    if windows and not has_display():
        tell("There is no display, so the session runs without its windows.")
        windows = None
    addresses = {source.address for source in wiring.sources.values()}
    if MOUSE in addresses and not windows:
        raise InputError("The mouse moves in the subject's window, so it needs a display.")
    if REMOTE in addresses and not remote:
        raise InputError("A remote source needs --listen HOST:PORT and --key, to reach this rig.")
    return windows


def _may_have_hand(wiring: Wiring) -> bool:
    """Only another program's recording is sure to have none. For the rest, an alarm will tell."""
    sources = wiring.sources.values()
    return any(source.role == "hand" or not _is_recording(source.address) for source in sources)


def _is_recording(address: str) -> bool:
    return not names_driver(address) and Path(address).exists() and not is_session(Path(address))
