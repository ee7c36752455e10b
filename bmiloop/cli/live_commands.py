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
    """Condition a simulated neuron, in about five minutes."""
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
    wait: Annotated[bool, Option("--wait", help="Wait for the operator's start.")] = False,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    report: WithReport = True,
) -> None:
    """Run a protocol live, in real time."""
    from bmiloop.cli.backdrop import behind_backdrop
    from bmiloop.cli.run import run_live, write_report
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
    from bmiloop.cli.run import resume_live, screen_of, write_report
    from bmiloop.graph.plan import Windows

    windows = None if headless else Windows(screen or screen_of(session))
    with behind_backdrop(windows):
        folder = resume_live(session, windows, _remote(listen, key))
        if report:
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
    words: Annotated[list[str], Argument(metavar="COMMAND", help=CTL_USAGE)],
    key: Key = None,
) -> None:
    """Steer a running session."""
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
        str, Option("--protocol", metavar="PROTOCOL", help="Check its target and its hand too.")
    ] = "bmi-only",
    settings: Settings = None,
    folder: Annotated[Path, Option("--out", metavar="DIR", help="Where sessions go.")] = Path(),
    seconds: Annotated[
        float, Option(metavar="S", min=1.5, max=600, help="How long to listen.")
    ] = 3,
    save: Annotated[
        Path | None,
        Option("--save", metavar="FILE", help="Keep what a Cerebus sent, for `emulate` to play."),
    ] = None,
) -> None:
    """Check a rig before the animal is in the chair."""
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
        Option("--source", metavar="SOURCE", help="What it serves, or a file from doctor --save."),
    ],
    address: Annotated[
        list[str] | None,
        Option("--address", metavar="ADDRESS", help="Where, as a client would write it."),
    ] = None,
    protocol: Annotated[
        str, Option("--protocol", metavar="PROTOCOL", help="Gives the cortex its settings.")
    ] = "demo",
    seed: Seed = None,
    settings: Settings = None,
    loss: Annotated[float, Option(metavar="SHARE", min=0, max=1, help="Drop so many.")] = 0,
    reorder: Annotated[float, Option(metavar="SHARE", min=0, max=1, help="Send 20 ms late.")] = 0,
    delay: Annotated[str, Option(metavar="AT:SECONDS", help="Hold all data back.")] = "",
    silence: Annotated[str, Option(metavar="AT:SECONDS", help="Drop all data.")] = "",
    reset: Annotated[float | None, Option(metavar="AT", min=0, help="Restart the clock.")] = None,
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
def keys(folder: Annotated[Path, Argument(metavar="DIR", help="A folder for them.")]) -> None:
    """Make the keys that let other machines join a session."""
    from bmiloop.cli.remote import write_keys

    write_keys(folder)


@app.command()
def send(
    rig: RigAddress,
    source: Annotated[str, Option("--source", metavar="SOURCE", help=f"{SOURCES}.")],
    key: Key = None,
    name: Annotated[
        str | None,
        Option("--as", metavar="NAME", help="Which remote source, if there are several."),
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
    until_eof: Annotated[bool, Option("--until-eof", help="End when the input does.")] = False,
) -> None:
    """Keep the subject's monitor black, until Ctrl-C."""
    from bmiloop.cli.backdrop import show_backdrop

    show_backdrop(screen, rig, until_eof)
