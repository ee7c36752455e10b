"""Made-up units whose rates step from block to block, for the tests of the verdicts."""

from dataclasses import replace

import numpy as np

from real_neurons.shams import as_dataset, cut_blocks
from support.bench import poisson_train
from support.reference import S

REST_THEN_BMI = cut_blocks(("baseline", "rest", 1), ("bmi", "bmi", 2))
BLOCKS = '[{kind="rest", duration_s=60}, {kind="bmi", duration_s=120}]'  # the same, for --set
STEADY = [1, 1.05, 0.95, 1.1, 0.9, 1, 1.02]  # the gains of seven other units
DRIFTING = [2.2, 0.5, 1.6, 0.7, 1.2, 0.4, 2.6]


def stepping_trains(rates_hz, blocks, seed=0):
    """Each unit's Poisson spikes, from its rate in each block."""
    rng = np.random.default_rng(seed)
    spans_s = [(block.start_ns / S, block.stop_ns / S) for block in blocks]
    return {
        name: np.concatenate(
            [poisson_train(rng, hz, *span_s) for hz, span_s in zip(rates, spans_s, strict=True)]
        )
        for name, rates in rates_hz.items()
    }


def population(gain, others=STEADY, seed=0):
    """Unit t and some others, all at 15 Hz in the baseline, and then at these multiples of it."""
    gains = {"t": gain} | {f"u{n}": each for n, each in enumerate(others)}
    return stepping_trains({name: (15, 15 * g) for name, g in gains.items()}, REST_THEN_BMI, seed)


def session(gain, others=STEADY, seed=0, **fields):
    trains = population(gain, others, seed)
    return replace(as_dataset(trains, REST_THEN_BMI, members={"t": 1}), **fields)


def write_spikes(path, trains):
    """With one more spike at each end, so that the recording covers whole blocks."""
    end_ns = max(train[-1] for train in trains.values()) + 2 * S
    trains = trains | {"t": np.r_[0, trains["t"], end_ns]}
    rows = (f"{unit},{ns / S:.6f}\n" for unit, train in trains.items() for ns in train.tolist())
    path.write_text("unit,time_s\n" + "".join(rows))
    return path
