"""The arguments and options that several commands share."""

from pathlib import Path
from random import SystemRandom
from typing import Annotated, Any

from typer import Argument, Option

from bmiloop.results.options import MAX_SEED

CTL_USAGE = (
    "status | start | pause | resume | reward [MS] | threshold HZ | threshold auto | target UNIT"
    " | target random | units [UNIT] | set [KEY=VALUE]... | extend SECONDS | repeat | goto LABEL"
    " | next | note TEXT | acknowledge | stop"
)

SOURCES = (
    "sim, a recording, cerebus://HOST:PORT, spikeglx://HOST:PORT, openephys://HOST:PORT, "
    "falcon://HOST:PORT or lsl://NAME"
)
_DEVICES = "serial://PORT, cerebus, spikeglx or lsl://NAME"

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
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the protocol, as in reward.pulse_ms=60. Repeatable.",
    ),
]
VoltageKeys = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="For a file of voltage: a key of [raw] or [detect]. Repeatable.",
    ),
]


def seed_option(default: str) -> Any:
    """`--seed`, for a command whose default seed has this description."""
    text = f"The seed of all that is random. [default: {default}]"
    return Option("--seed", metavar="N", min=0, max=MAX_SEED, help=text)


Seed = Annotated[int | None, seed_option("a new one")]
FixedSeed = Annotated[int | None, seed_option("0")]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="The scheduler of a Dask cluster to run on. [default: this machine's cores]",
    ),
]
Stimulator = Annotated[
    str | None,
    Option(
        "--stimulator",
        metavar="DEVICE",
        help="The stimulation output. It is written as for --reward.",
    ),
]
Sync = Annotated[
    str | None,
    Option(
        "--sync",
        metavar="DEVICE",
        help="A spare output. It pulses at random intervals, to align another recorder.",
    ),
]
Screen = Annotated[
    int | None,
    Option(metavar="N", min=1, help="The number of the subject's monitor. [default: the second]"),
]
RigAddress = Annotated[
    str, Argument(metavar="tcp://HOST:PORT", help="The address that the rig gave to --listen.")
]
SessionOrRig = Annotated[
    str,
    Argument(
        metavar="SESSION", help="A session's folder, or tcp://HOST:PORT from another machine."
    ),
]
Listen = Annotated[
    str | None,
    Option(
        "--listen", metavar="HOST:PORT", help="Let other machines join the session at this address."
    ),
]
Key = Annotated[
    Path | None, Option("--key", metavar="FILE", help="This machine's key, from `bmiloop keys`.")
]
Hand = Annotated[
    str | None,
    Option(
        "--hand", metavar="SOURCE", help="Where hand samples come from. [default: the first source]"
    ),
]
RewardDevice = Annotated[
    str | None,
    Option(
        "--reward",
        metavar="DEVICE",
        help=f"The reward device: {_DEVICES}. With none, rewards are only logged.",
    ),
]
SampleRate = Annotated[
    float | None,
    Option(
        "--sample-rate",
        metavar="HZ",
        help="The sampling rate, if a file's times are sample numbers or it is flat binary.",
    ),
]
TimeUnit = Annotated[
    str | None,
    Option(
        "--time-unit",
        metavar="s|ms|us|samples",
        help="The unit of a file's spike times, if the file does not say.",
    ),
]
Select = Annotated[
    str | None,
    Option(
        "--select", metavar="NAME", help="Which MATLAB variable, sheet or table has the spikes."
    ),
]
Headless = Annotated[bool, Option("--headless", help="Open no window, and show a status line.")]
Sources = Annotated[
    list[str] | None,
    Option(
        "--source",
        metavar="SOURCE",
        help=f"Where spikes come from: {SOURCES}. Give one for each device.",
    ),
]
Publish = Annotated[
    str | None,
    Option(
        "--publish",
        metavar="lsl://NAME",
        help="Send markers and the cursor over LSL, under this name.",
    ),
]
RigName = Annotated[
    str | None,
    Option(
        "--rig",
        metavar="NAME",
        help="A saved rig, which gives whatever is not typed. "
        '[default: the rig "default", if there is no --source]',
    ),
]
WithReport = Annotated[bool, Option("--report/--no-report", help="End with the session's report.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, for a program to read.")]


def choose_seed(seed: int | None) -> int:
    """The seed that was given, or else a new one that is short enough to type."""
    return SystemRandom().randrange(1_000_000) if seed is None else seed
