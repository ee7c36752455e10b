"""Our verdict on the target, and the paper's criterion beside its control."""

from contextlib import suppress
from typing import Any

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import change_index
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import is_whole
from bmiloop.analysis.learning import common_ratio, compare_rates, has_learned
from bmiloop.arrays import Int64s
from bmiloop.engine.fit import sweep_thresholds
from bmiloop.engine.meter import readings_of_trains
from bmiloop.engine.predict import block_to_predict
from bmiloop.protocol import Protocol, load_protocol
from bmiloop.report.conditioning import several
from bmiloop.report.conditioning.blocks import (
    SEGMENT_NS,
    aim,
    baseline,
    conditioned,
    late_change,
    require_target,
    segment_rates,
)
from bmiloop.report.dataset import Dataset
from bmiloop.report.page import Report
from bmiloop.report.tables import Block

CRITERION = 0.4
_HEADLINES = {
    True: "learned",
    False: "shows no clear learning",
    None: "was not asked to change its mean rate",
}
_INDICES = {
    "delta_fr_last_third": "Last third of the BMI block, all spikes (our verdict)",
    "delta_fr_whole_block": "Whole BMI block, all spikes",
    "delta_fr": "800 ms before rewards (the paper's; success is 0.4)",
    "delta_fr_by_selection": "The same, with the reward rule run over the baseline: no learning",
}


def judge(data: Dataset, report: Report) -> None:
    found: dict[str, Any] = dict.fromkeys(["learned", "meets_criterion", *_INDICES])
    report.results["target"] = found
    found["name"] = name = require_target(data)
    if name not in data.trains:
        several.judge(data, report)
        return
    target, trains = list(data.trains).index(name), list(data.trains.values())
    bmi = conditioned(data)
    before, sign = baseline(data, bmi), aim(data, bmi)
    late = late_change(data, bmi)
    whole = compare_rates(trains, before.span_ns, bmi.span_ns, data.missing)
    before_hz, after_hz, low, high, p = (float(values[target]) for values in late)
    others = np.delete(change_index(late.before_hz, late.after_hz), target)
    index = float(change_index(before_hz, after_hz))
    found |= {
        "learned": has_learned(late, target, sign) if sign else None,
        "baseline": before.label,
        "baseline_hz": before_hz,
        "last_third_hz": after_hz,
        "ratio_interval": [low, high],
        "p": p,
        "others_median_ratio": common_ratio(late, target),
        "delta_fr_last_third": index,
        "delta_fr_whole_block": float(change_index(before_hz, whole.after_hz[target])),
    }
    with suppress(NotEnoughData):
        found |= _paper_index(data, target, before, bmi)

    report.answer = [
        f"{name} {_HEADLINES[found['learned']]}.",
        f"It fired at {before_hz:.1f} Hz in {before.label} and at {after_hz:.1f} Hz in the "
        f"last third of the BMI block: {low:.2f} to {high:.2f} times as fast (95% interval).",
    ]
    if np.isnan(index):
        report.answer[1] = f"It was silent in {before.label} and in the BMI block's last third."
    elif len(others):
        way = -1 if after_hz < before_hz else 1
        report.answer.append(
            f"{(way * others >= way * index).sum()} of the {len(others)} other units "
            f"{'fell' if way < 0 else 'rose'} as much."
        )
    if found["delta_fr"] is not None:
        report.answer.append(
            f"The paper's index is {found['delta_fr']:z.2f}, which "
            f"{'meets' if found['meets_criterion'] else 'misses'} its criterion of {CRITERION}."
        )
        if np.isfinite(selected := found["delta_fr_by_selection"]):
            report.answer[-1] += f" The reward rule alone gives {selected:z.2f}, with no learning."
    report.say(
        "The index is (BMI - baseline) / (BMI + baseline). Rewards in the BMI block are triggered "
        "by high rates, so rates before them are high with or without learning. Our verdict uses "
        "all spikes: the ratio's interval must lie beyond 1, and beyond the other units' median "
        f"ratio ({found['others_median_ratio']:.2f})."
    )
    report.table(
        "target", ["measure", "index"], [(text, found[key]) for key, text in _INDICES.items()]
    )


def _paper_index(data: Dataset, target: int, before: Block, bmi: Block) -> dict[str, Any]:
    if before.kind != "observation":
        raise NotEnoughData("the paper's index needs an observation block.")
    random_hz, earned_hz = (segment_rates(data, block)[:, target] for block in (before, bmi))
    # As many rewards as the BMI block paid in the same length of time.
    wanted = len(earned_hz) * (before.stop_ns - before.start_ns) / (bmi.stop_ns - bmi.start_ns)
    name = list(data.trains)[target]
    triggered_ns = _rewards_by_chance(data, name, before, bmi, wanted)
    triggered_hz = rates_around([data.trains[name]], triggered_ns, -SEGMENT_NS, 0)
    if np.isnan(index := float(change_index(random_hz.mean(), earned_hz.mean()))):
        raise NotEnoughData("the target never fired before a reward.")
    selected_hz = triggered_hz.mean() if len(triggered_ns) else np.nan
    return {
        "delta_fr": index,
        "meets_criterion": index >= CRITERION,
        "delta_fr_by_selection": float(change_index(random_hz.mean(), selected_hz)),
    }


def _rewards_by_chance(
    data: Dataset, unit: str, before: Block, bmi: Block, wanted: float
) -> Int64s:
    """When the BMI block's rule would have paid in the baseline, if set to pay so many times."""
    keys = data.session.protocol if data.session else load_protocol("bmi-only").model_dump()
    # This unit alone is counted. The vetoes are left out, since they need more than its spikes.
    alone = {"target": unit, "ensemble": {}, "word": {}, "custom": {}, "veto": {"silent_ms": 0}}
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
