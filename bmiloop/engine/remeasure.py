"""What the engine would read from data that are already recorded."""

from collections.abc import Iterable, Mapping

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.engine.meter import Meter
from bmiloop.engine.reading import Reading
from bmiloop.messages import Gap, Input, NewUnit, Spikes, no_spikes
from bmiloop.protocol import Protocol
from bmiloop.units import Unit


def take_readings(protocol: Protocol, inputs: Iterable[Input]) -> list[Reading]:
    """What the engine would read at each tick of these inputs, for the protocol's named target."""
    meter, readings = Meter(protocol, seed=0), list[Reading]()
    for message in inputs:
        meter.take(message)
        readings += map(meter.read, meter.close_windows())
    return readings


def readings_of_trains(
    protocol: Protocol,
    trains: Mapping[str, Int64s],
    start_ns: int,
    stop_ns: int,
    missing: Iterable[tuple[int, int]] = (),
) -> list[Reading]:
    """As `take_readings`, for units' spike times and the stretches in which they are missing.

    The first window begins at `start_ns` or within a step after it.
    """
    units = [NewUnit("", name, Unit.named(name).electrode, "sorted") for name in trains]
    gaps = [Gap("", start, stop, "") for start, stop in missing]
    unit = np.repeat(np.arange(len(trains), dtype=np.int32), [len(t) for t in trains.values()])
    spikes = Spikes("", stop_ns, np.concatenate(list(trains.values())), unit)
    return take_readings(protocol, [*units, no_spikes("", start_ns), *gaps, spikes])
