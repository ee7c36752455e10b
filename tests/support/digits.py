"""Sessions written as digits. With a window of one step, each tick has the count that is given."""

from bmiloop.messages import Reward, Trial
from support.bench import Bench, spikes
from support.reference import MS


def bench_of(units="a", contingency="normal", reward=None, **keys):
    keys = {"window_ms": 100, "iti_ms": 200, "threshold_hz": 30} | keys
    keys.setdefault("blocks", [{"kind": "bmi", "contingency": contingency}])
    return Bench(units, reward={"min_interval_ms": 0} | (reward or {}), **keys)


def play(bench, *counts):
    """A digit for each tick of each unit: its count, which is a tenth of its rate."""
    for column in zip(*counts, strict=True):
        start_ns = bench.engine.now_ns
        fired = [
            (start_ns + n * 7 * MS, unit) for unit, c in enumerate(column) for n in range(int(c))
        ]
        bench.feed(spikes(start_ns + 100 * MS, [t for t, _ in fired], [u for _, u in fired]))
    return bench


def ticks_of(bench, kind=Reward):
    """Counted from 0, as the digits are."""
    return [decision.time_ns // (100 * MS) - 1 for decision in bench.all(kind)]


def outcomes(bench):
    return [(trial.stop_ns // (100 * MS) - 1, trial.outcome) for trial in bench.all(Trial)]
