"""The commands that write reports and figures. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from bmiloop.cli.options import (
    FixedSeed,
    NewFolder,
    ProtocolName,
    SampleRate,
    Scheduler,
    Select,
    Settings,
    TimeUnit,
    VoltageKeys,
)
from bmiloop.results.options import (
    ANALYSES,
    MAX_BIN_MS,
    MAX_RESAMPLES,
    MIN_BIN_MS,
    MIN_RESAMPLES,
    Options,
    read_side,
)

app = Typer()


@app.command()
def sweep(
    protocol: ProtocolName,
    out: NewFolder,
    seeds: Annotated[
        int, Option(metavar="N", min=1, max=10_000, help="How many seeds to run for each setting.")
    ] = 10,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B,...",
            help="Try each of these values of a key. Repeat it to try every combination.",
        ),
    ] = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a protocol many times, to find its chance of success."""
    from bmiloop.cli.analyze import sweep_protocol

    sweep_protocol(protocol, settings or [], vary or [], seeds, out, scheduler)


@app.command()
def analyze(
    analysis: Annotated[str, Argument(metavar="ANALYSIS", help=f"One of {', '.join(ANALYSES)}.")],
    paths: Annotated[
        list[Path], Argument(metavar="PATH", help="Sessions or recordings. Several make a cohort.")
    ],
    out: NewFolder,
    target: Annotated[
        str | None,
        Option(metavar="UNIT", help="The unit that was conditioned. [default: the session's]"),
    ] = None,
    side: Annotated[
        str | None,
        Option(
            metavar="up|down",
            help="Whether a rise or a fall was rewarded. [default: the session's, or up]",
        ),
    ] = None,
    targets: Annotated[
        str | None,
        Option(
            metavar="CSV",
            help="Each session's target and side, in the columns session, target and side.",
        ),
    ] = None,
    units: Annotated[
        str | None,
        Option(metavar="1-20,...", help="The units to analyse. [default: all sorted units]"),
    ] = None,
    blocks: Annotated[
        str | None,
        Option(
            metavar="CSV",
            help="A recording's blocks, in the columns label, kind, start_s and stop_s.",
        ),
    ] = None,
    trials: Annotated[
        str | None,
        Option(
            metavar="CSV", help="A recording's trials, in the columns start_s, stop_s and reward_s."
        ),
    ] = None,
    epochs: Annotated[
        str | None,
        Option(
            metavar="CSV",
            help="For dictionary and decoding: epochs, in the columns label, start_s and stop_s.",
        ),
    ] = None,
    behavior: Annotated[
        str | None,
        Option(
            metavar="CSV",
            help="For dictionary and decoding: a column time_s, and one for each feature.",
        ),
    ] = None,
    from_start: Annotated[
        bool, Option("--from-start", help="These tables count time from the recording's start.")
    ] = False,
    feature: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A column of --behavior to analyse. Repeatable."),
    ] = None,
    during: Annotated[
        str | None,
        Option(metavar="LABEL", help="For decoding: the label of the epochs or blocks to use."),
    ] = None,
    groups: Annotated[
        str | None,
        Option(
            metavar="CSV",
            help="For decoding a cohort: two groups to compare, in the columns session and group.",
        ),
    ] = None,
    bin_ms: Annotated[
        float | None,
        Option(
            metavar="MS",
            min=MIN_BIN_MS,
            max=MAX_BIN_MS,
            help="The width of a bin. [default: 2 for dictionary, 250 for decoding]",
        ),
    ] = None,
    gpfa: Annotated[bool, Option(help="For states: fit the state space, which is slow.")] = True,
    sample_rate_hz: SampleRate = None,
    time_unit: TimeUnit = None,
    select: Select = None,
    settings: VoltageKeys = None,
    resamples: Annotated[
        int,
        Option(
            metavar="N",
            min=MIN_RESAMPLES,
            max=MAX_RESAMPLES,
            help="How many resamples each test and interval takes.",
        ),
    ] = 1000,
    seed: FixedSeed = None,
    scheduler: Scheduler = None,
) -> None:
    """Analyse a session or a cohort, and write a report.

    A session has its own target, blocks and trials. For another rig's recording, give them with
    --target and as tables.
    """
    from bmiloop.cli.analyze import analyze_paths
    from bmiloop.protocol import parse_settings
    from bmiloop.readers.hints import read_time_unit

    options = Options(
        seed=seed or 0,
        resamples=resamples,
        target=target,
        side=read_side(side),
        targets=targets,
        units=units,
        sample_rate_hz=sample_rate_hz,
        time_unit=read_time_unit(time_unit),
        select=select,
        settings=parse_settings(settings or []) or None,
        from_start=from_start,
        blocks=blocks,
        trials=trials,
        epochs=epochs,
        behavior=behavior,
        gpfa=gpfa,
        bin_ms=bin_ms,
        features=tuple(feature or ()),
        during=during,
        groups=groups,
    )
    analyze_paths(analysis, paths, options, out, scheduler)


@app.command()
def figure(
    paper: Annotated[
        str,
        Argument(metavar="PAPER", help="The paper's first author: engelhard, reinhold or singh."),
    ],
    out: NewFolder,
    seed: FixedSeed = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a setting of the model. Repeatable."),
    ] = None,
) -> None:
    """Run a paper's own simulation, and draw its figure."""
    from bmiloop.cli.figure import draw_paper

    draw_paper(paper, settings or [], seed or 0, out)
