"""How quickly the rig acted on each tick of a live run."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MIN
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail


@dataclass(frozen=True)
class Latency:
    """From the source having a window's last data to the tick being acted on, in microseconds."""

    median: float
    p99: float
    max: float
    minutes: Detail[Float64s]  # each tick's time in the session
    each_us: Detail[Float64s]


def measure_latency(data: Dataset) -> Latency:
    """Summarise the latency of a live run's ticks."""
    latencies = data.require_session().latencies
    if not len(latency_us := latencies["latency_ns"] / 1000):
        raise NotEnoughData("only a live run has a latency.")
    median, p99, most = np.percentile(latency_us, [50, 99, 100])
    minutes = (latencies["time_ns"] - data.start_ns) / NS_PER_MIN
    return Latency(median, p99, most, minutes, latency_us)
