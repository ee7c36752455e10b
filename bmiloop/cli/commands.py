"""Every command and its options. Each imports its work when it runs, so that `ctl` is quick."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option, Typer

app = Typer(
    help="Reward an animal for the firing of a neuron. With no command, open the start dialog.",
    invoke_without_command=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ANALYSES = "conditioning", "states", "dictionary", "decoding"
CTL_USAGE = (
    "status | start | threshold HZ | threshold auto | target UNIT | reward [MS] | pause | resume"
    " | next | note TEXT | stop"
)

ProtocolName = Annotated[
    str, Argument(metavar="PROTOCOL", help="A TOML file, or the name of a shipped protocol.")
]
AnyPath = Annotated[Path, Argument(metavar="PATH", help="A session or a recording.")]
SessionPath = Annotated[Path, Argument(metavar="SESSION", help="A session's folder.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The new session's folder. [default: in ./sessions]"),
]
NewFolder = Annotated[Path, Option("--out", metavar="DIR", help="A new folder for the results.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the protocol. Repeatable."),
]
Seed = Annotated[
    int | None,
    Option("--seed", metavar="N", min=0, max=2**63 - 1, help="Seeds all that is random."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler. [default: this machine's cores]")
]
Stimulator = Annotated[
    str, Option("--stimulator", metavar="DEVICE", help="The stimulation output; none only logs.")
]
Hand = Annotated[
    str | None, Option("--hand", metavar="SOURCE", help="Where the hand is, if elsewhere.")
]
RewardDevice = Annotated[
    str, Option("--reward", metavar="DEVICE", help="The reward device; none only logs.")
]
SampleRate = Annotated[
    float | None, Option("--sample-rate", metavar="HZ", help="Of Phy or Klusters files.")
]
Headless = Annotated[bool, Option("--headless", help="Open no window; show a status line.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bmiloop {version('bmiloop')}")
        raise Exit


@app.callback()
def _options(
    context: Context,
    _: Annotated[bool, Option("--version", callback=_show_version, help="Show it.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        from bmiloop.windows import has_display, load_window

        load_window("start")() if has_display() else print(context.get_help())


@app.command()
def demo(headless: Headless = False, out: Out = None, seed: Seed = None) -> None:
    """Condition a neuron of the simulated cortex, in about five minutes."""
    from bmiloop.cli.simulate import run_demo

    run_demo(headless, out, seed)


@app.command()
def run(
    protocol: ProtocolName,
    source: Annotated[
        list[str],
        Option("--source", metavar="SOURCE", help="Where spikes come from. One for each device."),
    ],
    hand: Hand = None,
    reward: RewardDevice = "none",
    stimulator: Stimulator = "none",
    publish: Annotated[
        str | None,
        Option("--publish", metavar="lsl://NAME", help="Send markers and the cursor there."),
    ] = None,
    headless: Headless = False,
    screen: Annotated[
        int | None, Option(metavar="N", min=1, help="The subject's monitor. [default: the second]")
    ] = None,
    wait: Annotated[bool, Option("--wait", help="Wait for the operator's start.")] = False,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Run a protocol live, in real time."""
    from bmiloop.cli.run import run_live
    from bmiloop.graph.plan import Windows
    from bmiloop.rig.wiring import REWARD, STIMULATION, wire_up

    changes = [*(settings or ()), *(["wait_for_operator=true"] if wait else ())]
    wiring = wire_up(source, hand, {REWARD: reward, STIMULATION: stimulator}, publish)
    run_live(protocol, changes, wiring, None if headless else Windows(screen), out, seed)


@app.command()
def console(session: SessionPath) -> None:
    """Attach the console to a running session, or review a saved one."""
    from bmiloop.windows import load_window

    load_window("console")(session)


@app.command(context_settings={"allow_interspersed_args": False})
def ctl(
    session: SessionPath, words: Annotated[list[str], Argument(metavar="COMMAND", help=CTL_USAGE)]
) -> None:
    """Steer a running session."""
    from bmiloop.cli.ctl import steer

    steer(session, words)


@app.command()
def replay(
    path: AnyPath,
    protocol: Annotated[
        str | None,
        Option("--protocol", metavar="PROTOCOL", help="[default: the session's own, or bmi-only]"),
    ] = None,
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
    sample_rate_hz: SampleRate = None,
) -> None:
    """Run the rules over a recording or a session, as fast as they go."""
    from bmiloop.cli.replay import replay_path

    replay_path(path, protocol, settings or [], out, seed, sample_rate_hz)


@app.command()
def simulate(
    protocol: ProtocolName,
    source: Annotated[str, Option(metavar="sim|two-area", help="The subject.")] = "sim",
    out: Out = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Run a protocol on the simulated cortex, as fast as it goes."""
    from bmiloop.cli.simulate import simulate_protocol

    simulate_protocol(protocol, settings or [], out, seed, source)


@app.command()
def doctor(
    source: Annotated[
        list[str] | None, Option("--source", metavar="SOURCE", help="As for run.")
    ] = None,
    hand: Hand = None,
    reward: RewardDevice = "none",
    stimulator: Stimulator = "none",
    pulse: Annotated[bool, Option("--pulse", help="Open the valve once.")] = False,
    protocol: Annotated[
        str, Option("--protocol", metavar="PROTOCOL", help="Check its target and its hand too.")
    ] = "bmi-only",
    settings: Settings = None,
    folder: Annotated[Path, Option("--out", metavar="DIR", help="Where sessions go.")] = Path(),
    seconds: Annotated[float, Option(min=1.5, max=600, help="How long to listen.")] = 3,
) -> None:
    """Check a rig before the animal is in the chair."""
    from bmiloop.cli.doctor import check_rig
    from bmiloop.rig.wiring import MOUSE, REWARD, STIMULATION, wire_up

    wiring = wire_up(
        source or [],
        None if hand == MOUSE else hand,
        {REWARD: reward, STIMULATION: stimulator},
        None,
    )
    check_rig(wiring, protocol, settings or [], folder, seconds, pulse)


@app.command()
def emulate(
    device: Annotated[str, Argument(metavar="cerebus|lsl", help="The hardware to stand in for.")],
    source: Annotated[str, Option("--source", metavar="SOURCE", help="What it serves.")],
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
    """Serve a source as hardware would, on this machine, until it ends or Ctrl-C."""
    from bmiloop.cli.emulate import emulate_device, parse_episode
    from bmiloop.rig.emulation import Faults

    episodes = parse_episode("--delay", delay), parse_episode("--silence", silence)
    faults = Faults(loss, reorder, *episodes, reset)
    emulate_device(device, source, address or [], protocol, settings or [], seed, faults)


@app.command()
def calibrate(
    baseline: Annotated[Path, Argument(metavar="BASELINE", help="A session or a recording.")],
    protocol: Annotated[str, Option("--protocol", metavar="PROTOCOL")] = "bmi-only",
    rewards_per_min: Annotated[
        float | None, Option(min=0.01, max=600, help="Wanted. [default: auto.rewards_per_min]")
    ] = None,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="For the report.")] = None,
    settings: Settings = None,
    sample_rate: SampleRate = None,
) -> None:
    """Find the threshold that gives a wanted reward rate by chance."""
    from bmiloop.cli.calibrate import calibrate_path

    calibrate_path(baseline, protocol, settings or [], rewards_per_min, out, sample_rate)


@app.command()
def sweep(
    protocol: ProtocolName,
    out: NewFolder,
    seeds: Annotated[int, Option(metavar="N", min=1, max=10_000, help="For each setting.")] = 10,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,...", help="Try each value. Repeatable.")
    ] = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a protocol many times, to find its chance of success."""
    from bmiloop.cli.analyze import sweep_protocol

    sweep_protocol(protocol, settings or [], vary or [], seeds, out, scheduler)


@app.command()
def analyze(
    analysis: Annotated[str, Argument(metavar="ANALYSIS", help=" | ".join(ANALYSES))],
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Sessions or recordings.")],
    out: NewFolder,
    target: Annotated[str | None, Option(metavar="UNIT", help="[default: the session's]")] = None,
    units: Annotated[str | None, Option(metavar="1-20,...", help="[default: the sorted]")] = None,
    blocks: Annotated[
        str | None, Option(metavar="CSV", help="label, kind, start_s, stop_s")
    ] = None,
    trials: Annotated[str | None, Option(metavar="CSV", help="start_s, stop_s, reward_s")] = None,
    epochs: Annotated[str | None, Option(metavar="CSV", help="label, start_s, stop_s")] = None,
    behavior: Annotated[str | None, Option(metavar="CSV", help="decoding: time_s, ...")] = None,
    feature: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="decoding: what to decode. Repeatable.")
    ] = None,
    during: Annotated[str | None, Option(metavar="LABEL", help="decoding: which epochs.")] = None,
    groups: Annotated[
        str | None, Option(metavar="CSV", help="decoding: session, group. Compares two groups.")
    ] = None,
    bin_ms: Annotated[
        float | None, Option(min=0.1, max=60_000, help="dictionary and decoding: the bin.")
    ] = None,
    gpfa: Annotated[bool, Option(help="states: fit the state space, which is slow.")] = True,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", min=1, max=1e9, help="For Kilosort without params.py.")
    ] = None,
    resamples: Annotated[int, Option(metavar="N", min=20, max=100_000)] = 1000,
    seed: Seed = None,
    scheduler: Scheduler = None,
) -> None:
    """Analyse a session or a cohort, and write a report."""
    from bmiloop.cli.analyze import analyze_paths
    from bmiloop.report.options import Options

    tables = blocks, trials, epochs, behavior
    special = gpfa, bin_ms, tuple(feature or ()), during, groups
    options = Options(seed or 0, resamples, target, units, sample_rate, *tables, *special)
    analyze_paths(analysis, paths, options, out, scheduler)


@app.command()
def figure(
    paper: Annotated[
        str, Argument(metavar="PAPER", help="Its first author: engelhard, reinhold or singh.")
    ],
    out: NewFolder,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Run a paper's own simulation, and draw its figure."""
    from bmiloop.cli.figure import draw_paper

    draw_paper(paper, settings or [], seed or 0, out)


@app.command()
def verify(session: SessionPath) -> None:
    """Check that a session's logged inputs give its logged decisions."""
    from bmiloop.cli.files import verify_session

    verify_session(session)


@app.command()
def info(
    path: AnyPath,
    as_json: Annotated[bool, Option("--json", help="For programs.")] = False,
    sample_rate_hz: SampleRate = None,
) -> None:
    """Say what a session or a recording holds."""
    from bmiloop.cli.files import show_info

    show_info(path, as_json, sample_rate_hz)


@app.command()
def export(
    path: AnyPath,
    csv: Annotated[
        Path | None, Option("--csv", metavar="DIR", help="A new folder for CSV files.")
    ] = None,
    nwb: Annotated[Path | None, Option("--nwb", metavar="FILE", help="A new NWB file.")] = None,
    subject: Annotated[
        str | None, Option(metavar="NAME", help="For NWB. [default: the protocol's]")
    ] = None,
    species: Annotated[str | None, Option(metavar="NAME", help='As in "Macaca mulatta".')] = None,
    sex: Annotated[str | None, Option(metavar="M|F|U|O", help="U is unknown, O other.")] = None,
    age: Annotated[str | None, Option(metavar="ISO8601", help="As in P6Y or P90D.")] = None,
    sample_rate_hz: SampleRate = None,
) -> None:
    """Write a session or a recording for other programs."""
    from bmiloop.cli.files import export_path
    from bmiloop.session.nwb_subject import SubjectDetails

    export_path(path, csv, nwb, SubjectDetails(subject, species, sex, age), sample_rate_hz)
