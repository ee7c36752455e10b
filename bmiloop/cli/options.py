"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
    Option("--set", metavar="KEY=VALUE", help="Change a key of the protocol. Repeatable."),
]
VoltageKeys = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="For voltage: a raw. or detect. key. Repeatable."),
]
Seed = Annotated[
    int | None,
    Option("--seed", metavar="N", min=0, max=2**63 - 1, help="Seeds all that is random."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler. [default: this machine's cores]")
]
Stimulator = Annotated[
    str | None,
    Option("--stimulator", metavar="DEVICE", help="The stimulation output, as --reward."),
]
Sync = Annotated[
    str | None,
    Option("--sync", metavar="DEVICE", help="A spare output, for pulses at random intervals."),
]
Screen = Annotated[
    int | None, Option(metavar="N", min=1, help="The subject's monitor. [default: the second]")
]
RigAddress = Annotated[str, Argument(metavar="tcp://HOST:PORT", help="Where the rig listens.")]
SessionOrRig = Annotated[str, Argument(metavar="SESSION", help="Its folder, or tcp://HOST:PORT.")]
Listen = Annotated[
    str | None, Option("--listen", metavar="HOST:PORT", help="Let other machines join here.")
]
Key = Annotated[Path | None, Option("--key", metavar="FILE", help="From bmiloop keys.")]
Hand = Annotated[
    str | None, Option("--hand", metavar="SOURCE", help="Where the hand is, if elsewhere.")
]
RewardDevice = Annotated[
    str | None, Option("--reward", metavar="DEVICE", help=f"{_DEVICES}; none only logs.")
]
SampleRate = Annotated[
    float | None,
    Option("--sample-rate", metavar="HZ", help="For sample numbers, or flat binary voltage."),
]
TimeUnit = Annotated[
    str | None,
    Option("--time-unit", metavar="s|ms|us|samples", help="Of spikes, if a file does not say."),
]
Select = Annotated[
    str | None,
    Option(
        "--select", metavar="NAME", help="Which MATLAB variable, sheet or table has the spikes."
    ),
]
Headless = Annotated[bool, Option("--headless", help="Open no window; show a status line.")]
Sources = Annotated[
    list[str] | None,
    Option("--source", metavar="SOURCE", help=f"{SOURCES}. One for each device."),
]
Publish = Annotated[
    str | None, Option("--publish", metavar="lsl://NAME", help="Send markers and the cursor there.")
]
RigName = Annotated[
    str | None,
    Option("--rig", metavar="NAME", help='A saved rig. [default: "default", unless --source]'),
]
WithReport = Annotated[bool, Option("--report/--no-report", help="End with the session's report.")]
AsJson = Annotated[bool, Option("--json", help="For programs.")]
