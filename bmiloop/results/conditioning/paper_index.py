"""The paper's index of learning, and what selection by the reward rule alone would make of it."""

from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import is_whole
from bmiloop.arrays import Int64s
from bmiloop.engine.fit import sweep_thresholds
from bmiloop.engine.predict import block_to_predict
from bmiloop.engine.remeasure import readings_of_trains
from bmiloop.protocol import Protocol, load_protocol
from bmiloop.results.conditioning.blocks import SEGMENT_NS, segment_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.in_force import protocol_at
from bmiloop.results.tables import Block

CRITERION = 0.4  # the paper calls a session a success if its index is at least this


class PaperIndex(NamedTuple):
    """The change index of the target's rate in the 800 ms before rewards."""

    delta_fr: float
    by_selection: float  # with the BMI block's rule run over the baseline; NaN if it never pays


def paper_index(data: Dataset, unit: str, before: Block, bmi: Block) -> PaperIndex:
    """Compare the rate before the BMI block's rewards with that before the observation block's."""
    if before.kind != "observation":
        raise NotEnoughData("the paper's index needs an observation block.")
    target = list(data.trains).index(unit)
    random_hz, earned_hz = (segment_rates(data, block)[:, target] for block in (before, bmi))
    if np.isnan(index := float(change_index(random_hz.mean(), earned_hz.mean()))):
        raise NotEnoughData("the target never fired before a reward.")
    # As many rewards as the BMI block paid in the same length of time.
    wanted = len(earned_hz) * (before.stop_ns - before.start_ns) / (bmi.stop_ns - bmi.start_ns)
    triggered_ns = _rewards_by_chance(data, unit, before, bmi, wanted)
    triggered_hz = rates_around([data.trains[unit]], triggered_ns, -SEGMENT_NS, 0)
    selected_hz = triggered_hz.mean() if len(triggered_ns) else np.nan
    return PaperIndex(index, float(change_index(random_hz.mean(), selected_hz)))


def _rewards_by_chance(
    data: Dataset, unit: str, before: Block, bmi: Block, wanted: float
) -> Int64s:
    """When the BMI block's rule would have paid in the baseline, if set to pay so many times."""
    middle_ns = (bmi.start_ns + bmi.stop_ns) // 2
    in_force = protocol_at(data.session, middle_ns) if data.session else load_protocol("bmi-only")
    keys = in_force.model_dump()
    # This unit alone is counted. The vetoes are left out, since they need more than its spikes.
    alone: dict[str, object] = {
        "target": unit,
        "ensemble": {},
        "word": {},
        "custom": {},
        "veto": {"silent_ms": 0},
    }
    if data.side:
        alone["rule"] = keys["rule"] | {"side": "above" if data.side == "up" else "below"}
    protocol = Protocol.model_validate(keys | alone | {"threshold_hz": "auto"})
    first_window_ns = before.start_ns + SEGMENT_NS - protocol.window_ns
    readings = readings_of_trains(
        protocol, {unit: data.trains[unit]}, first_window_ns, before.stop_ns - 1, data.missing
    )
    seed = data.session.seed if data.session else 0
    sweep = sweep_thresholds(protocol, block_to_predict(protocol, bmi.label), readings, seed)
    paid = min((rewards for _, rewards in sweep), key=lambda rewards: abs(len(rewards) - wanted))
    times_ns = [reward.time_ns for reward in paid]
    return np.array(
        [ns for ns in times_ns if is_whole(ns - SEGMENT_NS, ns, data.missing)], np.int64
    )
