"""What each block asked for, and what came of it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.clock import NS_PER_MIN
from bmiloop.protocol import Protocol
from bmiloop.results.conditioning.target import target_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.logged import logged_blocks
from bmiloop.results.tables import Block
from bmiloop.session.arrays import Session


class BlockSummary(NamedTuple):
    """What one block asked for, and what came of it."""

    block: str
    contingency: str
    target_hz: float | None  # None if there was no target
    hits_per_min: float  # how often the cursor reached its target, whether or not that paid
    rewards_per_min: float
    outcomes: str  # of its trials, as in "12 rewarded, 3 timeout"
    vetoed_ticks: str  # by the veto's name, in the same form


def summarize_blocks(data: Dataset) -> list[BlockSummary]:
    """Summarise the blocks that the engine ran. Those of --blocks have no contingency."""
    session = data.require_session()
    if not (blocks := logged_blocks(session)):
        raise NotEnoughData("the session ended before its first block.")
    summaries = []
    for block in blocks:
        minutes = max(block.stop_ns - block.start_ns, 1) / NS_PER_MIN
        trials = session.trials["block"] == block.label
        vetoes = session.ticks["veto"][session.ticks["block"] == block.label]
        summaries.append(
            BlockSummary(
                block=block.label,
                contingency=_contingency(session, block),
                target_hz=target_rates(data, np.array(block.span_ns))[0] if data.members else None,
                hits_per_min=session.trials["reach_ns"][trials].count() / minutes,
                rewards_per_min=(session.rewards["block"] == block.label).sum() / minutes,
                outcomes=_tally(session.trials["outcome"][trials].tolist()),
                vetoed_ticks=_tally(vetoes[vetoes != ""].tolist()),
            )
        )
    return summaries


def _contingency(session: Session, block: Block) -> str:
    planned = Protocol.model_validate(session.protocol).find_block(block.label)
    assert planned, "the engine runs only the protocol's blocks"
    if block.kind != "bmi":
        name = block.kind
    elif session.protocol["yoke"]:
        name = "yoked"
    else:
        name = planned.contingency
    return name if planned.feedback else f"{name}, no feedback"


def _tally(names: list[str]) -> str:
    return ", ".join(f"{n} {name}" for name, n in Counter(names).most_common())
