"""The blocks' contingencies, the vetoes, and stimulated trials against shams."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import mean_rates
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN, NS_PER_MS
from bmiloop.protocol import Protocol
from bmiloop.results.conditioning.blocks import target_rates
from bmiloop.results.dataset import Dataset
from bmiloop.results.logged import logged_blocks
from bmiloop.results.numbers import Detail, IfKnown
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


@dataclass(frozen=True)
class PulseResponse:
    """The mean rate of some units during real pulses and during shams."""

    stimulated_hz: float
    sham_hz: float
    p: float  # rank-sum
    stimulated_course_hz: Detail[Float64s]  # between the offsets
    sham_course_hz: Detail[Float64s]


class HitShares(NamedTuple):
    """The share of the trials in which the cursor reached its target."""

    stimulated: float
    sham: float
    p: float  # Fisher's exact test


@dataclass(frozen=True)
class Stimulation:
    """What stimulation did to the rates and to the trials' success."""

    target: IfKnown[PulseResponse]
    others: IfKnown[PulseResponse]
    hits: HitShares
    n_stimulated: Detail[int]
    n_shams: Detail[int]
    pulse_ns: Detail[int]
    offsets_ns: Detail[Int64s]  # the edges of the courses' bins, from the pulse's start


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


def compare_with_shams(data: Dataset) -> Stimulation:
    """Compare the trials that were stimulated with those that chance made shams."""
    session = data.require_session()
    pulses, trials = session.stimulations, session.trials
    groups = ~pulses["sham"], pulses["sham"]
    stimulated_ns, shams_ns = (pulses["time_ns"][chosen] for chosen in groups)
    if min(len(stimulated_ns), len(shams_ns)) < 2:
        raise NotEnoughData("it takes two stimulated trials and two shams.")
    pulse_ns = int(pulses["pulse_ms"][0]) * NS_PER_MS
    offsets_ns = np.arange(-15, 41) * max(pulse_ns // 10, NS_PER_MS)

    def respond(names: list[str]) -> PulseResponse | None:
        if not (trains := [data.trains[name] for name in names]):
            return None
        stimulated_hz, sham_hz = (
            rates_around(trains, times_ns, 0, pulse_ns).mean(axis=1)
            for times_ns in (stimulated_ns, shams_ns)
        )
        courses_hz = (
            mean_rates(trains, times_ns[:, None] + offsets_ns, data.missing).mean(axis=1)
            for times_ns in (stimulated_ns, shams_ns)
        )
        p = float(above_zero(stats.mannwhitneyu(stimulated_hz, sham_hz).pvalue))
        return PulseResponse(stimulated_hz.mean(), sham_hz.mean(), p, *courses_hz)

    won = np.isin(pulses["trial"], trials["number"][~np.ma.getmaskarray(trials["reach_ns"])])
    table = [[int((won & chosen).sum()), int((~won & chosen).sum())] for chosen in groups]
    stimulated_share, sham_share = (hits / (hits + misses) for hits, misses in table)
    hits_p = float(above_zero(stats.fisher_exact(table).pvalue))
    return Stimulation(
        target=respond(list(data.members)),
        others=respond(data.others),
        hits=HitShares(stimulated_share, sham_share, hits_p),
        n_stimulated=len(stimulated_ns),
        n_shams=len(shams_ns),
        pulse_ns=pulse_ns,
        offsets_ns=offsets_ns,
    )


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
