"""`bmiloop run` and `resume`."""

import signal
from contextlib import closing, suppress
from pathlib import Path
from time import sleep

import msgspec

from bmiloop.cli.output import print_summary
from bmiloop.cli.status_line import StatusLine
from bmiloop.errors import InputError
from bmiloop.graph.plan import NotRunningError, Windows, find_plan
from bmiloop.graph.sockets import Endpoints
from bmiloop.graph.supervisor import supervise
from bmiloop.protocol import load_protocol, parse_settings
from bmiloop.rig.wiring import MOUSE, REMOTE, REWARD, STIMULATION, Wiring
from bmiloop.session.layout import LIVE_POINTER, Meta, choose_seed
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import create_session, default_folder
from bmiloop.windows import has_display

_ORPHAN_S = 2.5


def run_live(
    protocol_name: str,
    settings: list[str],
    wiring: Wiring,
    windows: Windows | None,
    out: Path | None,
    seed: int | None,
    remote: Endpoints | None = None,
) -> Path:
    """Run a new live session to its end, and give its folder."""
    signals = _catch_stop_signals()
    protocol = load_protocol(protocol_name, parse_settings(settings))
    windows = _check_places(wiring, windows, remote)
    folder = out or default_folder(protocol.subject or protocol.name)
    spikes = " ".join(part.address for part in wiring.sources.values() if part.role == "spikes")
    rig = spikes, wiring.outputs[REWARD].address, msgspec.to_builtins(wiring)
    meta = Meta("run", protocol.model_dump(mode="json"), choose_seed(seed), *rig)
    create_session(folder, meta)
    _oversee(folder, meta, wiring, windows, remote, signals)
    return folder


def resume_live(folder: Path, windows: Windows | None, remote: Endpoints | None) -> None:
    """Go on with a live session that was cut short, under the rules that it began with."""
    from bmiloop.offline.verify import verify  # it loads numba, which a new run does without

    signals = _catch_stop_signals()
    with suppress(NotRunningError):
        find_plan(folder)
        raise InputError(f"{folder} is still running. Attach to it with: bmiloop console {folder}")
    if (folder / LIVE_POINTER).exists():
        sleep(_ORPHAN_S)  # for processes of its last run that are still shutting down
    with closing(SessionLog(folder)) as log:
        if log.meta.wiring is None or verify(log).finished:
            raise InputError(f"{folder} has ended, or was no live run. Start a new session.")
        meta = msgspec.structs.replace(log.meta, protocol=log.protocol.model_dump(mode="json"))
        wiring = msgspec.convert(log.meta.wiring, Wiring)
    _oversee(folder, meta, wiring, _check_places(wiring, windows, remote), remote, signals)


def _check_places(
    wiring: Wiring, windows: Windows | None, remote: Endpoints | None
) -> Windows | None:
    """The windows that can be had."""
    if windows and not has_display():
        print("There is no display, so the session runs without its windows.", flush=True)
        windows = None
    addresses = {source.address for source in wiring.sources.values()}
    if MOUSE in addresses and not windows:
        raise InputError("The mouse moves in the subject's window, so it needs a display.")
    if REMOTE in addresses and not remote:
        raise InputError("A remote source needs --listen HOST:PORT and --key, to reach this rig.")
    return windows


def _oversee(
    folder: Path,
    meta: Meta,
    wiring: Wiring,
    windows: Windows | None,
    remote: Endpoints | None,
    signals: list[str],
) -> None:
    with (
        closing(StatusLine()) as line,
        supervise(folder, meta, wiring, windows, remote) as supervisor,
    ):
        introduced, console_open = False, bool(windows)
        while not signals and supervisor.watch():
            if supervisor.has_begun and not introduced:
                introduced = True
                line.say(f"Recording, with seed {meta.seed}. Steer it with: bmiloop ctl {folder}")
                if meta.reward_device == "none":
                    line.say("There is no reward device: rewards are logged, not delivered.")
                if (
                    meta.protocol["stimulation"]["on"]
                    and wiring.outputs[STIMULATION].address == "none"
                ):
                    line.say("There is no stimulator: its pulses are logged, not delivered.")
            if console_open and not supervisor.has_console:
                console_open = False
                line.say(f"The session goes on. Open its console again: bmiloop console {folder}")
            while supervisor.news:
                line.say(supervisor.news.pop(0))
            line.show(supervisor.status)
            sleep(0.1)
        if signals:
            supervisor.stop(origin=signals[0])
    if folder.exists():
        print_summary(folder)
    else:
        print("Stopped before the session began; nothing was recorded.")


def _catch_stop_signals() -> list[str]:
    """A list that gains a name for each signal; a second Ctrl-C cannot cut the ending short."""
    caught: list[str] = []
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, a closed terminal is meant to change nothing.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, lambda got, _: caught.append(signal.Signals(got).name))
    return caught
