"""`bmiloop run` and `resume`."""

import os
import signal
import sys
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from secrets import token_hex
from time import sleep

import msgspec

from bmiloop.awake import keep_awake
from bmiloop.cli.output import print_summary, warn
from bmiloop.cli.recover import add_unrecorded, take_over
from bmiloop.cli.signals import Signals
from bmiloop.cli.status_line import StatusLine
from bmiloop.cli.subjects import confirm_if_new
from bmiloop.cli.terminal import tell
from bmiloop.errors import BmiloopError, InputError
from bmiloop.extras import naming_extras
from bmiloop.graph.child import is_working_folder_gone
from bmiloop.graph.custody import Custody, find_rescued
from bmiloop.graph.folder import lock_folder
from bmiloop.graph.plan import Windows
from bmiloop.graph.sockets import Endpoints
from bmiloop.graph.supervisor import Supervisor, supervise
from bmiloop.messages import REWARD, STIMULATION
from bmiloop.protocol import parse_settings
from bmiloop.protocol.warnings import find_warnings
from bmiloop.results.options import Options
from bmiloop.rig.animal import describe_day, read_animal
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.preparation import prepare
from bmiloop.rig.tally import record_session
from bmiloop.rig.valve_lock import session_in_progress
from bmiloop.rig.wiring import MOUSE, REMOTE, Wiring
from bmiloop.session.ending import has_finished
from bmiloop.session.layout import Meta, choose_seed
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.templates import find_templates
from bmiloop.session.writer import create_session, default_folder
from bmiloop.windows import has_display

_SIGNALLED = 128  # as in a shell, the exit status after a signal is this plus its number


class LeftOpenError(BmiloopError):
    """The run is over and the session is not, so it can be resumed."""

    def __init__(self, folder: Path, cause: signal.Signals | None) -> None:
        by = ""
        if cause and cause != signal.SIGINT:
            by, self.exit_status = f" by {cause.name}", _SIGNALLED + cause
        super().__init__(
            f"The run was shut down{by} before the session had ended. The outputs are low. "
            f"Go on with: bmiloop resume {folder}"
        )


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
                return _oversee(custody, meta, wiring, windows, remote, signals)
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
        return _oversee(Custody(folder, locked, meta), meta, wiring, windows, remote, signals)


def screen_of(folder: Path) -> int | None:
    """The subject's monitor, if the session's rig named one."""
    # If it cannot be read, `resume` will say what is wrong.
    with suppress(BmiloopError), closing(SessionLog(folder)) as log:
        return (log.meta.rig or {}).get("screen")
    return None


def write_report(folder: Path) -> None:
    """End a run with its report. The session is safe by now, so a failure is only told."""
    if not is_session(folder):
        return
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    again = f"bmiloop analyze conditioning {folder} --out {folder / 'report'}"
    tell("Writing the report. Ctrl-C skips it.")
    try:
        with naming_extras():
            from bmiloop.cli.analyze import analyze_paths

            analyze_paths("conditioning", [folder], Options(), folder / "report", None)
    except KeyboardInterrupt:
        tell(f"There is no report. To make it: {again}")
    except Exception as error:
        tell(f"There is no report. {error} To try again: {again}")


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
    paths = (Path(source.address) for source in sources)
    are_recordings = all(path.exists() and not is_session(path) for path in paths)
    return any(source.role == "hand" for source in sources) or not are_recordings


def _oversee(
    custody: Custody,
    meta: Meta,
    wiring: Wiring,
    windows: Windows | None,
    remote: Endpoints | None,
    signals: Signals,
) -> Path:
    try:
        with (
            closing(custody),
            closing(StatusLine()) as line,
            supervise(custody, meta, wiring, windows, remote) as supervisor,
            keep_awake(screen=bool(windows), say=supervisor.news.append),
        ):
            introduction = _introduce(custody.path, meta, wiring)
            _keep_informed(line, supervisor, custody, signals, introduction)
            if signals.ending == signal.SIGINT:
                supervisor.stop(origin=signals.ending.name)
            elif signals.ending:
                supervisor.leave_open()
    finally:
        if custody.notice:  # Whatever else went wrong, say where the data are.
            tell(custody.notice)
    folder = custody.path
    if not (supervisor.has_begun or is_session(folder)):
        tell("Stopped before the session began; nothing was recorded.")
        if signals.ending and signals.ending != signal.SIGINT:
            raise SystemExit(_SIGNALLED + signals.ending)
        return folder
    print_summary(folder)
    if meta.protocol["subject"]:
        _add_to_record(folder, meta.protocol["subject"])
    with closing(SessionLog(folder)) as log:
        if not has_finished(log.query):
            raise LeftOpenError(folder, signals.ending)
    return folder


def _add_to_record(folder: Path, subject: str) -> None:
    try:
        record_session(folder, date.today())
        tell(describe_day(read_animal(subject), date.today()))
    except BmiloopError as error:  # The next look at the record counts the session again.
        warn([str(error)])


def _introduce(folder: Path, meta: Meta, wiring: Wiring) -> list[str]:
    """What to say once the session has begun."""
    lines = [f"Recording, with seed {meta.seed}. Steer it with: bmiloop ctl {folder}"]
    if subject := meta.protocol["subject"]:
        lines.append(describe_day(read_animal(subject), date.today()))
    if meta.reward_device == "none":
        lines.append("There is no reward device: rewards are logged, not delivered.")
    if meta.protocol["stimulation"]["on"] and wiring.outputs[STIMULATION].address == "none":
        lines.append("There is no stimulator: its pulses are logged, not delivered.")
    return lines


def _keep_informed(
    line: StatusLine,
    supervisor: Supervisor,
    custody: Custody,
    signals: Signals,
    introduction: list[str],
) -> None:
    """Watch the session and show how it goes, until it is over or a signal ends the run."""
    console_open = supervisor.has_console
    while not signals.ending and supervisor.watch():
        if console_open and not supervisor.has_console:
            console_open = False
            line.say(f"The session goes on. Open its console again: bmiloop console {custody.path}")
        for texts in (introduction if supervisor.has_begun else [], supervisor.news, signals.news):
            while texts:
                line.say(texts.pop(0))
        line.show(supervisor.status)
        sleep(0.1)
