"""The analyses that there are, and their options."""

from typing import Literal

from msgspec import Struct

from bmiloop.errors import InputError

ANALYSES = "conditioning", "states", "dictionary", "decoding"
ALPHA = 0.05  # a p-value below this is called significant, in every analysis

MAX_SEED = 2**63 - 1
MIN_RESAMPLES, MAX_RESAMPLES = 20, 100_000
MIN_BIN_MS, MAX_BIN_MS = 0.1, 60_000

Way = Literal["up", "down"]  # that the target's rate was rewarded for going
# A protocol's words for the same are understood too.
WAYS: dict[str, Way] = {"up": "up", "down": "down", "above": "up", "below": "down"}


class Options(Struct, frozen=True):
    """The options of `bmiloop analyze`, under the names of its flags. None means not given."""

    seed: int = 0
    resamples: int = 1000  # the papers' number; a statistic that needs more takes a multiple of it
    target: str | None = None
    side: Way | None = None
    targets: str | None = None  # the name of a table with each session's target and side
    units: str | None = None  # as in "1-20,25,ch3#1"
    # How a recording is read: see `read_recording`.
    sample_rate_hz: float | None = None
    time_unit: str | None = None
    select: str | None = None
    settings: dict[str, str] | None = None
    # The names of the tables that go with a recording.
    blocks: str | None = None
    trials: str | None = None
    epochs: str | None = None
    behavior: str | None = None
    from_start: bool = False  # their times count from the recording's start
    # Only some analyses read these: see `unused_flags`.
    gpfa: bool = True
    bin_ms: float | None = None
    features: tuple[str, ...] = ()
    during: str | None = None
    groups: str | None = None

    @property
    def tables(self) -> dict[str, str]:
        """The name of each table that was given for a recording, by option."""
        keys = "blocks", "trials", "epochs", "behavior"
        return {key: name for key in keys if (name := getattr(self, key))}


def require_analysis(analysis: object) -> None:
    """Raise InputError unless there is an analysis of this name."""
    if analysis not in ANALYSES:
        raise InputError(f"There is no analysis {analysis}. Choose from: {', '.join(ANALYSES)}.")


def read_side(text: str | None) -> Way | None:
    """Read --side, if it was given."""
    if text is not None and text.lower() not in WAYS:
        raise InputError(f"--side must be up or down, not {text!r}.")
    return None if text is None else WAYS[text.lower()]


def unused_flags(analysis: str, options: Options, is_cohort: bool) -> list[str]:
    """List the flags that were given, and that this analysis does not read."""
    has_behaviour = analysis in ("dictionary", "decoding")
    given_and_read = {
        "--epochs": (options.epochs, has_behaviour),
        "--behavior": (options.behavior, has_behaviour),
        "--feature": (options.features, has_behaviour),
        "--bin-ms": (options.bin_ms, has_behaviour),
        "--during": (options.during, analysis == "decoding"),
        "--groups": (options.groups, analysis == "decoding" and is_cohort),
        "--side": (options.side, analysis in ("conditioning", "dictionary")),
        "--no-gpfa": (not options.gpfa, analysis == "states"),
    }
    return [flag for flag, (given, read) in given_and_read.items() if given and not read]


def unused_warnings(analysis: str, options: Options, is_cohort: bool) -> list[str]:
    """Give a warning if any option would be ignored."""
    if not (unused := unused_flags(analysis, options, is_cohort)):
        return []
    of = "a cohort" if is_cohort else "one session"
    return [f"The {analysis} analysis of {of} does not use {' or '.join(unused)}."]
