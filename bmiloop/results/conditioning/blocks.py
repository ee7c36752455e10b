"""Which stretches and which moments of a session are compared."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import is_whole, mean_rates
from bmiloop.analysis.learning import RateChange, compare_rates
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import Block

SEGMENT_NS = 800 * NS_PER_MS
_BEFORE_ONSET_NS = 200 * NS_PER_MS


def require_target(data: Dataset) -> str:
    """Give the target's name. Raises NotEnoughData if there is none."""
    if data.target is None:
        raise data.lacks("no unit was the target.", "Name it with --target.")
    return data.target


def require_unit(data: Dataset) -> str:
    """Give the target's name. Raises NotEnoughData unless the target is a single unit."""
    if (target := require_target(data)) not in data.trains:
        raise NotEnoughData("the target is several units. Name one of them with --target.")
    return target


def rewarded_direction(data: Dataset, bmi: Block) -> int:
    """1 if a rise of the rate was rewarded, -1 if a fall, and 0 if neither."""
    if not data.session:
        return 1
    protocol = data.session.protocol
    contingencies = {block["label"]: block["contingency"] for block in protocol["blocks"]}
    sign = {"above": 1, "below": -1}.get(protocol["rule"]["side"], 0)
    sign *= data.session.members.get(data.target or "", 1)
    return -sign if contingencies.get(bmi.label) in ("reversal", "omission") else sign


def conditioning_block(data: Dataset) -> Block:
    """The first BMI block in which this unit was the target, from the moment that it was."""
    since_ns = data.start_ns
    if data.session:
        events = data.session.events
        chosen_ns = events["time_ns"][
            (events["kind"] == "target") & (events["value"] == data.target)
        ]
        since_ns = int(chosen_ns[0]) if len(chosen_ns) else since_ns
    for block in data.blocks_of("bmi"):
        if block.stop_ns > since_ns:
            return block._replace(start_ns=max(block.start_ns, since_ns))
    raise NotEnoughData(f"{data.target} was never the target in a BMI block.")


def last_third(bmi: Block) -> Block:
    """Cut a block down to its last third, by when any learning should show."""
    length_ns = (bmi.stop_ns - bmi.start_ns) // 3
    return bmi._replace(start_ns=bmi.start_ns + 2 * length_ns, stop_ns=bmi.start_ns + 3 * length_ns)


def baseline(data: Dataset, bmi: Block) -> Block:
    """Choose the last observation block before `bmi`, or else rest, or else its first third."""
    for kind in ("observation", "rest"):
        if earlier := [b for b in data.blocks if b.kind == kind and b.stop_ns <= bmi.start_ns]:
            return earlier[-1]
    stop_ns = bmi.start_ns + (bmi.stop_ns - bmi.start_ns) // 3
    return bmi._replace(label="the first third of the BMI block", stop_ns=stop_ns)


def late_change(data: Dataset, bmi: Block) -> RateChange:
    """Every unit's change from the baseline to the last third, on which the verdict rests."""
    spans_ns = baseline(data, bmi).span_ns, last_third(bmi).span_ns
    return compare_rates(list(data.trains.values()), *spans_ns, data.missing)


def segment_rates(data: Dataset, block: Block) -> Float64s:
    """Give the paper's (trial, unit) rates in 800 ms: before reward, or around a reach."""
    trials = [trial for trial in data.rewarded(block) if trial.stop_ns > block.start_ns]
    if block.kind == "movement":
        starts_ns = [t.onset_ns - _BEFORE_ONSET_NS for t in trials if t.onset_ns is not None]
    else:
        starts_ns = [t.reward_ns - SEGMENT_NS for t in trials if t.reward_ns is not None]
    starts_ns = [ns for ns in starts_ns if is_whole(ns, ns + SEGMENT_NS, data.missing)]
    if len(starts_ns) < 2:
        what = "reaches with an onset" if block.kind == "movement" else "rewards"
        raise NotEnoughData(f"block {block.label} has fewer than two {what} that were recorded.")
    return rates_around(list(data.trains.values()), np.array(starts_ns), 0, SEGMENT_NS)


def target_rates(data: Dataset, edges_ns: Int64s) -> Float64s:
    """Give the target's mean rate between each two edges; NaN where little was recorded."""
    session = data.session
    if session and (session.protocol["word"]["units"] or session.protocol["custom"]["units"]):
        # The rate of a word or a function is known only from the engine's own ticks.
        ticks = session.ticks
        kept = ticks["veto"] == ""
        total, n = (
            np.diff(np.append(0, np.cumsum(values))[np.searchsorted(ticks["time_ns"], edges_ns)])
            for values in (np.where(kept, ticks["rate_hz"], 0), kept)
        )
        return np.asarray(total / np.where(n, n, np.nan))
    rates_hz = mean_rates([data.trains[name] for name in data.members], edges_ns, data.missing)
    return rates_hz @ list(data.members.values())
