"""Stay with a live session until it is over: show how it goes, obey signals, and sum it up."""

import signal
from contextlib import closing
from datetime import date
from pathlib import Path
from time import sleep

from bmiloop.awake import keep_awake
from bmiloop.cli.output import print_summary, warn
from bmiloop.cli.signals import Signals
from bmiloop.cli.status_line import StatusLine
from bmiloop.cli.terminal import tell
from bmiloop.errors import BmiloopError
from bmiloop.graph.custody import Custody
from bmiloop.graph.plan import Windows
from bmiloop.graph.sockets import Endpoints
from bmiloop.graph.supervisor import Supervisor, supervise
from bmiloop.messages import STIMULATION
from bmiloop.rig.animal import describe_day, read_animal
from bmiloop.rig.tally import record_session
from bmiloop.rig.wiring import Wiring
from bmiloop.session.ending import has_finished
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog, is_session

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


def oversee(
    custody: Custody,
    meta: Meta,
    wiring: Wiring,
    windows: Windows | None,
    remote: Endpoints | None,
    signals: Signals,
) -> Path:
    """Run the session's processes to their end, and give the folder that it ended in."""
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
