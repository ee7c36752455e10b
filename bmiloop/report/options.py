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
    # For one analysis each.
    gpfa: bool = True
    bin_ms: float | None = None
    features: tuple[str, ...] = ()
    during: str | None = None
    groups: str | None = None
