"""The options of `bmiloop analyze`."""

from msgspec import Struct


class Options(Struct, frozen=True):
    seed: int = 0
    resamples: int = 1000  # the papers' number; tests that use more take a multiple of it
    target: str | None = None
    units: str | None = None
    sample_rate_hz: float | None = None
    # Tables that go with a recording.
    blocks: str | None = None
    trials: str | None = None
    epochs: str | None = None
    behavior: str | None = None
    # For some analyses alone.
    gpfa: bool = True
    bin_ms: float | None = None
    features: tuple[str, ...] = ()
    during: str | None = None
    groups: str | None = None


def unused_flags(analysis: str, options: Options, is_cohort: bool) -> list[str]:
    """Those that were given, and that this analysis does not read."""
    has_behaviour = analysis in ("dictionary", "decoding")
    given_and_read = {
        "--epochs": (options.epochs, has_behaviour),
        "--behavior": (options.behavior, has_behaviour),
        "--feature": (options.features, has_behaviour),
        "--bin-ms": (options.bin_ms, has_behaviour),
        "--during": (options.during, analysis == "decoding"),
        "--groups": (options.groups, analysis == "decoding" and is_cohort),
        "--no-gpfa": (not options.gpfa, analysis == "states"),
    }
    return [flag for flag, (given, read) in given_and_read.items() if given and not read]
