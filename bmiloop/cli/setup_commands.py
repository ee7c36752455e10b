"""The commands for what lasts from day to day: the rig, its valve, the animals and protocols."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from bmiloop.cli.options import (
    AsJson,
    Hand,
    Publish,
    RewardDevice,
    RigName,
    Screen,
    Settings,
    Sources,
    Stimulator,
    Sync,
)

app = Typer()
valve = Typer(help="Flush, test or calibrate the valve, between sessions.", no_args_is_help=True)
app.add_typer(valve, name="valve")

_Nsp = Annotated[
    list[str] | None,
    Option(
        "--source",
        metavar="SOURCE",
        help="The source whose output is meant, if --reward is just cerebus or spikeglx.",
    ),
]


@app.command()
def rig(
    name: Annotated[
        str, Argument(metavar="[NAME]", help="The rig's name, if this computer has several.")
    ] = "default",
    source: Sources = None,
    hand: Hand = None,
    reward: RewardDevice = None,
    stimulator: Stimulator = None,
    sync: Sync = None,
    publish: Publish = None,
    screen: Screen = None,
    array_map: Annotated[
        Path | None, Option("--map", metavar="FILE", help="The array's map, as a .cmp file.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Save a key with the rig, such as hand.x_mm.gain=0.02. Repeatable.",
        ),
    ] = None,
) -> None:
    """Save a rig's addresses, screen, gains and map, or show them."""
    from bmiloop.cli.rig import set_up_rig

    outputs = {"reward": reward, "stimulator": stimulator, "sync": sync, "publish": publish}
    set_up_rig(name, {"source": source, "hand": hand, **outputs}, screen, array_map, settings or [])


@valve.command()
def pulses(
    n_pulses: Annotated[int, Argument(metavar="N", help="How many pulses to give, up to 1000.")],
    ms: Annotated[int, Option("--ms", metavar="MS", help="The length of each, up to 2000.")],
    reward: RewardDevice = None,
    source: _Nsp = None,
    rig: RigName = None,
) -> None:
    """Give a number of pulses of one length."""
    from bmiloop.cli.valve import give

    give(rig, source, reward, n_pulses, ms)


@valve.command()
def flush(
    seconds: Annotated[float, Argument(metavar="SECONDS", help="How long to flush, up to 120.")],
    reward: RewardDevice = None,
    source: _Nsp = None,
    rig: RigName = None,
) -> None:
    """Run fluid through the line."""
    from bmiloop.cli.valve import flush

    flush(rig, source, reward, seconds)


@valve.command()
def calibrate(
    ms: Annotated[
        list[int] | None,
        Option(
            "--ms",
            metavar="MS",
            help="A length of pulse to measure. Repeatable. [default: 40, 80, 160 and 320]",
        ),
    ] = None,
    n_pulses: Annotated[
        int, Option("--pulses", metavar="N", help="How many pulses to give of each length.")
    ] = 100,
    reward: RewardDevice = None,
    source: _Nsp = None,
    rig: RigName = None,
) -> None:
    """Weigh what the valve delivers, step by step, and save that with the rig."""
    from bmiloop.cli.valve import calibrate

    calibrate(rig, source, reward, n_pulses, ms)


@app.command()
def subjects(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="An animal's name. Without it, all are listed.")
    ] = None,
    as_json: AsJson = False,
    add: Annotated[bool, Option("--add", help="Make a new animal of this name.")] = False,
    weight_g: Annotated[
        float | None, Option(metavar="G", help="Record today's weight, in grams.")
    ] = None,
    fluid_ml: Annotated[
        float | None,
        Option(
            metavar="ML",
            help="Record fluid given by hand today. A negative amount corrects an earlier entry.",
        ),
    ] = None,
    daily_cap_ml: Annotated[
        str | None, Option(metavar="ML|none", help="Set the most fluid in a day, across sessions.")
    ] = None,
    note: Annotated[str | None, Option(metavar="TEXT", help="Add a note on the animal.")] = None,
    release: Annotated[
        list[str] | None,
        Option(metavar="ELECTRODE", help="Let a used electrode be drawn again. Repeatable."),
    ] = None,
    use: Annotated[
        list[str] | None,
        Option(
            metavar="ELECTRODE",
            help="Mark an electrode as used, so that it is never drawn. Repeatable.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the animal's progress, as .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Show each animal's record across days, or add to one."""
    from bmiloop.cli.subjects import Corrections, show_subjects

    entered = Corrections(add, weight_g, fluid_ml, daily_cap_ml, note, release or [], use or [])
    show_subjects(name, as_json, entered, plot)


@app.command()
def protocols(
    name: Annotated[
        str | None,
        Argument(metavar="[PROTOCOL]", help="The protocol to show. Without it, all are listed."),
    ] = None,
    copy: Annotated[
        Path | None,
        Option(
            "--copy",
            metavar="FILE",
            help="Write the protocol to this new file, with any --set applied.",
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """List the shipped protocols, or show or copy one."""
    from bmiloop.cli.protocols import show_protocols

    show_protocols(name, copy, settings or [])
