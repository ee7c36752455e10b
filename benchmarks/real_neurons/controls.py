"""The designs and controls that we ship: alternation, degradation and reversal."""

from dataclasses import replace

import numpy as np

from bmiloop.protocol import load_protocol
from bmiloop.results.conditioning.contingencies import follow_switches
from real_neurons import learned
from real_neurons.shams import Row, as_dataset, cut_blocks, plant_gain


def alternating_row(recordings):
    """Each unit is recorded alone, so that only the design can beat its drift."""
    planned = load_protocol("alternating").blocks
    blocks = cut_blocks(*((block.label, block.kind, block.duration_s / 60) for block in planned))
    alone = {
        (name, unit): {unit: train}
        for name, trains in recordings.items()
        for unit, train in trains.items()
    }
    return learned.row(alone, "Learned: a unit alone", "`alternating`", blocks, fewest_units=1)


def switch_row(recordings):
    """The same test serves every change of contingency."""
    rng = np.random.default_rng(0)
    blocks = cut_blocks(("training", "bmi", 20), ("degraded", "bmi", 10))
    found = Row("Follows degradation", "20 + 10 min", [], {"halved": []})
    for trains in recordings.values():
        for unit, train in trains.items():
            data = as_dataset(trains, blocks, members={unit: 1})
            data = replace(data, contingencies={"degraded": "degraded"})
            found.shams.append(follow_switches(data)[0].follows)
            if len(trains) >= learned.FEWEST_UNITS:
                halved = {unit: plant_gain(train, [blocks[1].span_ns], 1 / 2, rng)}
                (switch,) = follow_switches(replace(data, trains=trains | halved))
                found.planted["halved"].append(switch.follows)
    return found


def rows(recordings):
    yield alternating_row(recordings)
    yield switch_row(recordings)
