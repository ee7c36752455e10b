"""The commands for files and simulations. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from bmiloop.cli.options import (
    AnyPath,
    AsJson,
    FixedSeed,
    Out,
    ProtocolName,
    SampleRate,
    Seed,
    Select,
    SessionPath,
    Settings,
    TimeUnit,
    VoltageKeys,
    seed_option,
)

app = Typer()


@app.command()
def replay(
    path: AnyPath,
    protocol: Annotated[
        str | None,
        Option(
            "--protocol",
            metavar="PROTOCOL",
            help="The rules to run. [default: the session's own, or bmi-only]",
        ),
    ] = None,
    out: Out = None,
    seed: Annotated[int | None, seed_option("the session's own, or 0")] = None,
    settings: Settings = None,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
) -> None:
    """Run the rules over a recording or a session, at full speed.

    It writes a new session. The spikes are the recorded ones, so they do not answer to new rules.
    """
    from bmiloop.cli.replay import replay_path
    from bmiloop.readers.hints import Hints

    replay_path(path, protocol, settings or [], out, seed, Hints(sample_rate_hz, time_unit, select))


@app.command()
def simulate(
    protocol: ProtocolName,
    source: Annotated[
        str,
        Option(
            metavar="sim|two-area", help="The simulated subject: the cortex, or the two-area model."
        ),
    ] = "sim",
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Run a protocol on the simulated cortex, as fast as it goes."""
    from bmiloop.cli.simulate import simulate_protocol

    simulate_protocol(protocol, settings or [], out, seed, source)


@app.command()
def calibrate(
    baseline: Annotated[Path, Argument(metavar="BASELINE", help="A session or a recording.")],
    protocol: Annotated[
        str,
        Option("--protocol", metavar="PROTOCOL", help="The protocol whose first BMI block is run."),
    ] = "bmi-only",
    rewards_per_min: Annotated[
        float | None,
        Option(
            metavar="N",
            min=0.01,
            max=600,
            help="The wanted rewards a minute. [default: the protocol's auto.rewards_per_min]",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            "--out", metavar="DIR", help="A new folder for the report. [default: in ./sessions]"
        ),
    ] = None,
    settings: Settings = None,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
) -> None:
    """Find the threshold that gives a wanted reward rate by chance."""
    from bmiloop.cli.calibrate import calibrate_path
    from bmiloop.readers.hints import Hints

    calibrate_path(
        baseline,
        protocol,
        settings or [],
        rewards_per_min,
        out,
        Hints(sample_rate_hz, time_unit, select),
    )


@app.command()
def templates(
    raw: Annotated[
        str, Argument(metavar="RAW", help="A file of voltage, or a source to record it from.")
    ],
    out: Annotated[Path, Option("--out", metavar="FILE", help="A new file for the templates.")],
    sorting: Annotated[
        Path | None,
        Option(
            "--sorting",
            metavar="PATH",
            help="A sorting of RAW, such as Kilosort's folder. [default: bmiloop finds the units]",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="S",
            min=1,
            max=86_400,
            help="How much to record, or to take from the end of a file. "
            "[default: 60 from a source, and all of a file]",
        ),
    ] = None,
    protocol: Annotated[
        str,
        Option(
            "--protocol",
            metavar="PROTOCOL",
            help="The protocol whose [detect] the session will use.",
        ),
    ] = "bmi-only",
    settings: Settings = None,
    seed: FixedSeed = None,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
) -> None:
    """Make templates from a baseline, to sort its units live."""
    from bmiloop.cli.templates import make_templates
    from bmiloop.readers.hints import Hints

    hints = Hints(sample_rate_hz, time_unit, select)
    make_templates(raw, sorting, out, seconds, protocol, settings or [], seed or 0, hints)


@app.command()
def verify(session: SessionPath) -> None:
    """Check that a session's logged inputs give its logged decisions.

    It exits with 0 if they do. Otherwise it names the first tick that differs.
    """
    from bmiloop.cli.files import verify_session

    verify_session(session)


@app.command()
def info(
    path: AnyPath,
    as_json: AsJson = False,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
    settings: VoltageKeys = None,
) -> None:
    """Say what a session or a recording holds."""
    from bmiloop.cli.files import show_info
    from bmiloop.protocol import parse_settings
    from bmiloop.readers.hints import Hints

    hints = Hints(sample_rate_hz, time_unit, select, parse_settings(settings or []))
    show_info(path, as_json, hints)


@app.command()
def export(
    path: AnyPath,
    csv: Annotated[
        Path | None, Option("--csv", metavar="DIR", help="A new folder for CSV files.")
    ] = None,
    nwb: Annotated[Path | None, Option("--nwb", metavar="FILE", help="A new NWB file.")] = None,
    subject: Annotated[
        str | None,
        Option(metavar="NAME", help="For NWB: the animal's name. [default: the protocol's]"),
    ] = None,
    species: Annotated[
        str | None, Option(metavar="NAME", help='For NWB: its species, as in "Macaca mulatta".')
    ] = None,
    sex: Annotated[
        str | None,
        Option(metavar="M|F|U|O", help="For NWB: its sex. U is unknown, and O is other."),
    ] = None,
    age: Annotated[
        str | None, Option(metavar="ISO8601", help="For NWB: its age, as in P6Y or P90D.")
    ] = None,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
    settings: VoltageKeys = None,
) -> None:
    """Write a session or a recording for other programs."""
    from bmiloop.cli.files import export_path
    from bmiloop.protocol import parse_settings
    from bmiloop.readers.hints import Hints
    from bmiloop.session.nwb_subject import SubjectDetails

    export_path(
        path,
        csv,
        nwb,
        SubjectDetails(subject, species, sex, age),
        Hints(sample_rate_hz, time_unit, select, parse_settings(settings or [])),
    )
