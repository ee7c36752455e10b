"""The commands for a rig. Each imports its work when it runs, so that `ctl` is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from bmiloop.cli.options import (
    CTL_USAGE,
    SOURCES,
    Hand,
    Headless,
    Key,
    Listen,
    Out,
    ProtocolName,
    Publish,
    RewardDevice,
    RigAddress,
    RigName,
    Screen,
    Seed,
    SessionOrRig,
    SessionPath,
    Settings,
    Sources,
    Stimulator,
    Sync,
    WithReport,
)
from bmiloop.errors import InputError

if TYPE_CHECKING:
    from bmiloop.graph.sockets import Endpoints

app = Typer()


@app.command()
def demo(headless: Headless = False, out: Out = None, seed: Seed = None) -> None:
    """Condition a simulated neuron, in about five minutes.

    It opens the console and the subject's display, and ends with a report. With --headless, or with
    no display, it runs as fast as it can.
    """
    from bmiloop.cli.simulate import run_demo

    run_demo(headless, out, seed)


@app.command()
def run(
    protocol: ProtocolName,
    source: Sources = None,
    hand: Hand = None,
    reward: RewardDevice = None,
    stimulator: Stimulator = None,
    sync: Sync = None,
    publish: Publish = None,
    rig: RigName = None,
    headless: Headless = False,
    screen: Screen = None,
    listen: Listen = None,
    key: Key = None,
    wait: Annotated[
        bool,
        Option(
            "--wait", help="Record, but begin the first block only when the operator starts it."
        ),
    ] = False,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    report: WithReport = True,
) -> None:
    """Run a protocol live, in real time.

    It checks the protocol, and begins when every part of the rig is ready. Ctrl-C ends the session.
    """
    from bmiloop.cli.backdrop import behind_backdrop
    from bmiloop.cli.run import run_live
    from bmiloop.graph.plan import Windows
    from bmiloop.rig.choice import choose_rig

    changes = list(settings or ())
    if wait:
        changes.append("wait_for_operator=true")
    outputs = {"reward": reward, "stimulator": stimulator, "sync": sync, "publish": publish}
    chosen = choose_rig(rig, source, hand=hand, **outputs)
    windows = None if headless else Windows(screen or chosen.saved.screen)
    with behind_backdrop(windows):
        folder = run_live(protocol, changes, chosen, windows, out, seed, _remote(listen, key))
        if report:
            from bmiloop.cli.closing_report import write_report

            write_report(folder)


@app.command()
def resume(
    session: SessionPath,
    headless: Headless = False,
    screen: Screen = None,
    listen: Listen = None,
    key: Key = None,
    report: WithReport = True,
) -> None:
    """Go on with a session that was cut short, on the same rig."""
    from bmiloop.cli.backdrop import behind_backdrop
    from bmiloop.cli.run import resume_live, screen_of
    from bmiloop.graph.plan import Windows

    windows = None if headless else Windows(screen or screen_of(session))
    with behind_backdrop(windows):
        folder = resume_live(session, windows, _remote(listen, key))
        if report:
            from bmiloop.cli.closing_report import write_report

            write_report(folder)


@app.command()
def recover(session: SessionPath) -> None:
    """Add the last entries that a full disk could not take."""
    from bmiloop.cli.recover import recover_session

    recover_session(session)


def _remote(listen: str | None, key: Path | None) -> "Endpoints | None":
    """Where other machines may join, if --listen was given."""
    from bmiloop.graph.keys import RIG, remote_endpoints

    if key and not listen:
        raise InputError(
            "--key is for other machines. Say where they join with --listen HOST:PORT."
        )
    return remote_endpoints(listen, key, RIG) if listen else None


@app.command(context_settings={"allow_interspersed_args": False})
def ctl(
    session: SessionOrRig,
    words: Annotated[list[str], Argument(metavar="COMMAND", help=f"One of: {CTL_USAGE}.")],
    key: Key = None,
) -> None:
    """Steer a running session.

    It prints the engine's answer. A command that changes the session is logged with its time and
    origin.
    """
    from bmiloop.cli.ctl import steer

    steer(session, words, key)


@app.command()
def console(session: SessionOrRig, key: Key = None) -> None:
    """Attach the console to a running session, or review a saved one."""
    from bmiloop.cli.remote import show_console

    show_console(session, key)


@app.command()
def doctor(
    source: Sources = None,
    hand: Hand = None,
    reward: RewardDevice = None,
    stimulator: Stimulator = None,
    sync: Sync = None,
    rig: RigName = None,
    pulse: Annotated[bool, Option("--pulse", help="Open the valve once.")] = False,
    protocol: Annotated[
        str,
        Option(
            "--protocol",
            metavar="PROTOCOL",
            help="The protocol whose target and hand are checked too.",
        ),
    ] = "bmi-only",
    settings: Settings = None,
    folder: Annotated[
        Path, Option("--out", metavar="DIR", help="Where sessions will go. Its disk is checked.")
    ] = Path(),
    seconds: Annotated[
        float, Option(metavar="S", min=1.5, max=600, help="How long to listen to each source.")
    ] = 3,
    save: Annotated[
        Path | None,
        Option(
            "--save",
            metavar="FILE",
            help="Keep what a Cerebus sent in this file, which `emulate` can play.",
        ),
    ] = None,
) -> None:
    """Check a rig before the animal is in the chair.

    It exits with 1 if it finds a problem.
    """
    from bmiloop.cli.doctor import check_rig
    from bmiloop.rig.choice import choose_rig

    chosen = choose_rig(rig, source, hand=hand, reward=reward, stimulator=stimulator, sync=sync)
    check_rig(chosen, protocol, settings or [], folder, seconds, pulse, save)


@app.command()
def emulate(
    device: Annotated[
        str, Argument(metavar="cerebus|falcon|lsl|spikeglx", help="The hardware to stand in for.")
    ],
    source: Annotated[
        str,
        Option(
            "--source",
            metavar="SOURCE",
            help="The source to serve, such as sim or a recording, or a file from `doctor --save`.",
        ),
    ],
    address: Annotated[
        list[str] | None,
        Option(
            "--address",
            metavar="ADDRESS",
            help="Where to serve it, written as a client would write it. Repeatable.",
        ),
    ] = None,
    protocol: Annotated[
        str,
        Option(
            "--protocol",
            metavar="PROTOCOL",
            help="The protocol that gives the simulated cortex its settings.",
        ),
    ] = "demo",
    seed: Seed = None,
    settings: Settings = None,
    loss: Annotated[
        float, Option(metavar="SHARE", min=0, max=1, help="Drop this share of the transmissions.")
    ] = 0,
    reorder: Annotated[
        float,
        Option(
            metavar="SHARE", min=0, max=1, help="Send this share of the transmissions 20 ms late."
        ),
    ] = 0,
    delay: Annotated[
        str,
        Option(
            metavar="AT:SECONDS", help="AT seconds after the start, hold all data back for SECONDS."
        ),
    ] = "",
    silence: Annotated[
        str,
        Option(metavar="AT:SECONDS", help="AT seconds after the start, drop all data for SECONDS."),
    ] = "",
    reset: Annotated[
        float | None,
        Option(metavar="AT", min=0, help="Restart the device's clock, AT seconds after the start."),
    ] = None,
) -> None:
    """Serve a source as hardware would, on this machine.

    It goes on until the source ends or Ctrl-C.
    """
    from bmiloop.cli.emulate import emulate_device, parse_episode
    from bmiloop.rig.emulation import Faults

    delayed = parse_episode("--delay", delay)
    silent = parse_episode("--silence", silence)
    faults = Faults(loss, reorder, delayed, silent, reset)
    emulate_device(device, source, address or [], protocol, settings or [], seed, faults)


@app.command()
def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder to write the keys in.")],
) -> None:
    """Make the keys that let other machines join a session."""
    from bmiloop.cli.remote import write_keys

    write_keys(folder)


@app.command()
def send(
    rig: RigAddress,
    source: Annotated[
        str, Option("--source", metavar="SOURCE", help=f"Where spikes come from: {SOURCES}.")
    ],
    key: Key = None,
    name: Annotated[
        str | None,
        Option(
            "--as",
            metavar="NAME",
            help="Which of the session's remote sources this is, if it has several.",
        ),
    ] = None,
) -> None:
    """Be the remote source of a session on another machine."""
    from bmiloop.cli.remote import send_source

    send_source(rig, key, source, name)


@app.command()
def display(rig: RigAddress, key: Key = None, screen: Screen = None) -> None:
    """Show the subject's display for a session on another machine."""
    from bmiloop.cli.remote import show_display

    show_display(rig, key, screen)


@app.command()
def blank(
    screen: Screen = None,
    rig: RigName = None,
    until_eof: Annotated[
        bool, Option("--until-eof", help="End when standard input is closed.")
    ] = False,
) -> None:
    """Keep the subject's monitor black, until Ctrl-C."""
    from bmiloop.cli.backdrop import show_backdrop

    show_backdrop(screen, rig, until_eof)
