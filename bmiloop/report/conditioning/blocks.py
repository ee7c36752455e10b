"""Which stretches and which moments of a session are compared."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MS
from bmiloop.report.dataset import Block, Dataset

SEGMENT_NS = 800 * NS_PER_MS
_BEFORE_ONSET_NS = 200 * NS_PER_MS


def require_target(data: Dataset) -> str:
    if data.target is None:
        hint = "" if data.session else " Name it with --target."
        raise NotEnoughData(f"no unit was the target.{hint}")
    return data.target


def require_unit(data: Dataset) -> str:
    if (target := require_target(data)) not in data.trains:
        raise NotEnoughData("the target is several units. Name one of them with --target.")
    return target


def aim(data: Dataset, bmi: Block) -> int:
    """1 if a rise of the rate was rewarded, -1 if a fall, and 0 if neither."""
    if not data.session:
        return 1
    protocol = data.session.protocol
    contingencies = {block["label"]: block["contingency"] for block in protocol["blocks"]}
    sign = {"above": 1, "below": -1}.get(protocol["rule"]["side"], 0)
    sign *= data.session.members.get(data.target or "", 1)
    return -sign if contingencies.get(bmi.label) in ("reversal", "omission") else sign


def conditioned(data: Dataset) -> Block:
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


def third(block: Block, which: int) -> Block:
    length_ns = (block.stop_ns - block.start_ns) // 3
    start_ns = block.start_ns + which * length_ns
    return block._replace(start_ns=start_ns, stop_ns=start_ns + length_ns)


def baseline(data: Dataset, bmi: Block) -> Block | None:
    """The last observation block before conditioning, or else the last rest."""
    earlier = [block for block in data.blocks if block.stop_ns <= bmi.start_ns]
    usable = (
        [block for block in earlier if block.kind == kind] for kind in ("observation", "rest")
    )
    return next((blocks[-1] for blocks in usable if blocks), None)


def segment_rates(data: Dataset, block: Block) -> Float64s:
    """The paper's (trial, unit) rates: for 800 ms before reward, or from just before a reach."""
    trials = [trial for trial in data.rewarded(block) if trial.stop_ns > block.start_ns]
    starts_ns = [(trial.reward_ns or 0) - SEGMENT_NS for trial in trials]
    if block.kind == "movement":
        starts_ns = [t.onset_ns - _BEFORE_ONSET_NS for t in trials if t.onset_ns is not None]
    if len(starts_ns) < 2:
        what = "reaches with an onset" if block.kind == "movement" else "rewards"
        raise NotEnoughData(f"block {block.label} has fewer than two {what}.")
    return rates_around(list(data.trains.values()), np.array(starts_ns), 0, SEGMENT_NS)
