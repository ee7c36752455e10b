"""The design of a session: what each block rewarded, and which stretches are compared."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import is_whole
from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MS
from bmiloop.protocol import Protocol
from bmiloop.results.dataset import Dataset
from bmiloop.results.tables import Block

SEGMENT_NS = 800 * NS_PER_MS
_BEFORE_ONSET_NS = 200 * NS_PER_MS


def rewarded_direction(data: Dataset, bmi: Block) -> int:
    """1 if a rise of the rate was rewarded, -1 if a fall, and 0 if neither."""
    if data.side or not data.session:
        sign = -1 if data.side == "down" else 1
    else:
        sign = {"above": 1, "below": -1}.get(data.session.protocol["rule"]["side"], 0)
        sign *= data.session.members.get(data.target or "", 1)
    return -sign if data.contingencies.get(bmi.label) in ("reversal", "omission") else sign


def is_yoked(data: Dataset) -> bool:
    """Whether the BMI blocks played another session's rewards, so that firing earned nothing."""
    return bool(data.session and data.session.protocol["yoke"])


def was_drawn_at_random(data: Dataset) -> bool | None:
    """Whether the engine drew every unit of the target. None for another rig's recording."""
    if (session := data.session) is None:
        return None
    events, protocol = session.events, Protocol.model_validate(session.protocol)
    choices = events["kind"] == "target"
    names, texts = events["value"][choices].tolist(), events["text"][choices].tolist()
    draws = [n for n, text in enumerate(texts) if text.endswith("(drawn at random).")]
    # To draw again until one likes the unit is to choose it, so only the first draw counts.
    was_drawn = data.target in names and draws[:1] == [names.index(data.target)]
    return was_drawn and (protocol.has_one_target or not protocol.named_units)


def target_blocks(data: Dataset) -> list[Block]:
    """The BMI blocks, each cut to the time in which this was the target and could earn."""
    since_ns, until_ns = _time_as_target(data)
    blocks = []
    for block in data.blocks_of("bmi"):
        start_ns, stop_ns = max(block.start_ns, since_ns), min(block.stop_ns, until_ns)
        for idle_from_ns, idle_to_ns in sorted(data.idle, reverse=True):
            if idle_from_ns < stop_ns <= idle_to_ns:
                stop_ns = idle_from_ns
        if start_ns < stop_ns:
            blocks.append(block._replace(start_ns=start_ns, stop_ns=stop_ns))
    return blocks


def conditioning_block(data: Dataset) -> Block:
    """The first of `target_blocks` in which success was rewarded, or else the very first."""
    if not (blocks := target_blocks(data)):
        raise NotEnoughData(f"{data.target} was never the target in a BMI block.")
    return next((block for block in blocks if rewards_success(data, block)), blocks[0])


def rewards_success(data: Dataset, bmi: Block) -> bool:
    """Whether the block's rewards depended on the target's firing."""
    return data.contingencies.get(bmi.label) not in ("extinction", "degraded")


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
        problem = f"block {block.label} has fewer than two {what} that were recorded."
        raise data.lacks_trials(problem)
    return rates_around(list(data.trains.values()), np.array(starts_ns), 0, SEGMENT_NS)


def _time_as_target(data: Dataset) -> tuple[int, int]:
    """Its stint as the target with the most time in BMI blocks. All time, if it never was that."""
    always = np.iinfo(np.int64).min, np.iinfo(np.int64).max
    if not data.session:
        return always
    events = data.session.events
    choices = events["kind"] == "target"
    is_this = np.concatenate([[False], events["value"][choices] == data.target, [False]])
    edges_ns = np.append(events["time_ns"][choices], always[1])[is_this[1:] != is_this[:-1]]
    bmi = [block for block in data.blocks if block.kind == "bmi"]

    def in_bmi_ns(stint: tuple[int, int]) -> int:
        return sum(max(min(b.stop_ns, stint[1]) - max(b.start_ns, stint[0]), 0) for b in bmi)

    stints = zip(edges_ns[::2].tolist(), edges_ns[1::2].tolist(), strict=True)
    return max(stints, key=in_bmi_ns, default=always)
