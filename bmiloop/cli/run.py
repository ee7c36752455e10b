"""`bmiloop run`."""

import signal
from contextlib import closing
from pathlib import Path
from time import sleep

from bmiloop.cli.output import print_summary
from bmiloop.cli.status_line import StatusLine
from bmiloop.errors import InputError
from bmiloop.graph.plan import Windows
from bmiloop.graph.supervisor import supervise
from bmiloop.protocol import load_protocol, parse_settings
from bmiloop.rig.wiring import MOUSE, REWARD, STIMULATION, Wiring
from bmiloop.session.layout import Meta, choose_seed
from bmiloop.session.writer import default_folder
from bmiloop.windows import has_display


def run_live(
    protocol_name: str,
    settings: list[str],
    wiring: Wiring,
    windows: Windows | None,
    out: Path | None,
    seed: int | None,
) -> Path:
    if windows and not has_display():
        print("There is no display, so the session runs without its windows.", flush=True)
        windows = None
    if not windows and any(source.address == MOUSE for source in wiring.sources.values()):
        raise InputError("The mouse moves in the subject's window, so it needs a display.")
    signals = _catch_stop_signals()
    protocol = load_protocol(protocol_name, parse_settings(settings))
    folder = out or default_folder(protocol.subject or protocol.name)
    spikes = " ".join(part.address for part in wiring.sources.values() if part.role == "spikes")
    reward = wiring.outputs[REWARD].address
    meta = Meta("run", protocol.model_dump(mode="json"), choose_seed(seed), spikes, reward)
    with closing(StatusLine()) as line, supervise(folder, meta, wiring, windows) as supervisor:
        introduced, console_open = False, bool(windows)
        while not signals and supervisor.watch():
            if supervisor.has_begun and not introduced:
                introduced = True
                line.say(f"Recording, with seed {meta.seed}. Steer it with: bmiloop ctl {folder}")
                if reward == "none":
                    line.say("There is no reward device: rewards are logged, not delivered.")
                if protocol.stimulation.on and wiring.outputs[STIMULATION].address == "none":
                    line.say("There is no stimulator: its pulses are logged, not delivered.")
            if console_open and not supervisor.has_console:
                console_open = False
                line.say(f"The session goes on. Open its console again: bmiloop console {folder}")
            line.show(supervisor.status)
            sleep(0.1)
        if signals:
            supervisor.stop(origin=signals[0])
    if folder.exists():
        print_summary(folder)
    else:
        print("Stopped before the session began; nothing was recorded.")
    return folder


def _catch_stop_signals() -> list[str]:
    """A list that gains a name for each signal; a second Ctrl-C cannot cut the ending short."""
    caught: list[str] = []
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, a closed terminal is meant to change nothing.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, lambda got, _: caught.append(signal.Signals(got).name))
    return caught
