"""Stimulated trials against shams."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import mean_rates
from bmiloop.analysis.resampling import above_zero
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MS
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail, IfKnown
from bmiloop.results.significance import rank_sum_p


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
        p = rank_sum_p(stimulated_hz, sham_hz)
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
