"""Hits against chance: what the same thresholds would have earned from the baseline's firing."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import recorded_ns
from bmiloop.analysis.learning import BATCHES, batch_edges, compare_means
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_MIN
from bmiloop.engine.predict import HitCounter
from bmiloop.engine.remeasure import readings_of_trains
from bmiloop.engine.rule import make_goal
from bmiloop.engine.threshold import other_side
from bmiloop.errors import InputError
from bmiloop.protocol import Protocol
from bmiloop.results.conditioning.target import is_a_sum
from bmiloop.results.conditioning.verdict import Decision
from bmiloop.results.dataset import Dataset
from bmiloop.results.in_force import protocol_at
from bmiloop.results.numbers import Detail


@dataclass(frozen=True)
class Hits:
    """How often the cursor reached its target late in the task, and how often chance would."""

    per_min: float
    chance_per_min: float
    interval: tuple[float, float]  # at 95%, of the first less the second
    p: float
    threshold_hz: float  # the median
    baseline: Detail[str]
    above_chance: Detail[bool | None]


def compare_hits(data: Dataset, decision: Decision) -> Hits:
    """Run the engine's rule over the baseline, at the thresholds that the subject met late on."""
    data, session = data.without_idle_time(), data.require_session()
    if data.target != session.target:
        raise NotEnoughData(f"{data.target} was not the session's last target.")
    edges_ns = batch_edges(*decision.after.span_ns)
    exposure_ns = recorded_ns(edges_ns[:-1], edges_ns[1:], data.missing)
    hits_ns = np.ma.compressed(session.trials["reach_ns"])
    per_min = _per_minute(np.diff(np.searchsorted(hits_ns, edges_ns)), exposure_ns, edges_ns)
    # An automatic threshold moves, so each batch of the baseline meets that of a later batch.
    # The same holds for the hold, the interval and whatever else the operator may have changed.
    middles_ns = (edges_ns[:-1] + edges_ns[1:]) // 2
    ticks = np.searchsorted(session.ticks["time_ns"], middles_ns)
    protocols = [_with_named_target(data, time_ns) for time_ns in middles_ns.tolist()]
    thresholds_hz = session.ticks["threshold_hz"].take(ticks, mode="clip")
    by_chance = _by_chance(data, decision, protocols, thresholds_hz)
    chance, real, low, high, p = compare_means(by_chance, per_min)
    # A drift of the rate brings more hits too, so they count only if the verdict rules it out.
    above_chance = (decision.learned or None) if low > 0 else False
    median_hz = float(np.median(thresholds_hz))
    return Hits(real, chance, (low, high), p, median_hz, decision.before.label, above_chance)


def _by_chance(
    data: Dataset, decision: Decision, protocols: list[Protocol], thresholds_hz: Float64s
) -> Float64s:
    """The hits a minute in each batch of the baseline."""
    protocol = protocols[0]
    side = protocol.rule.side
    if data.contingencies.get(decision.after.label) == "reversal":
        side = other_side(side)
    edges_ns, missing = batch_edges(*decision.before.span_ns), data.missing
    trains = {name: data.trains[name] for name in data.members}
    try:
        readings = readings_of_trains(protocol, trains, edges_ns[0], edges_ns[-1] - 1, missing)
    except InputError as error:  # such as a lab's own function that is not installed here
        raise NotEnoughData(str(error)) from None
    firsts = np.searchsorted([reading.time_ns for reading in readings], edges_ns)
    batches = [readings[firsts[n] : firsts[n + 1]] for n in range(BATCHES)]
    n_hits = [
        HitCounter(in_force, make_goal(in_force, side, hz)).run(batch)
        for batch, in_force, hz in zip(batches, protocols, thresholds_hz.tolist(), strict=True)
    ]
    exposure_ns = recorded_ns(edges_ns[:-1], edges_ns[1:], missing)
    return _per_minute(np.array(n_hits), exposure_ns, edges_ns)


def _with_named_target(data: Dataset, time_ns: int) -> Protocol:
    """The protocol of that time with the units that were drawn. Vetoes could only lower chance."""
    keys = protocol_at(data.require_session(), time_ns).model_dump()
    keys["veto"] = {"silent_ms": 0, "check_target": False}
    if data.target in data.trains:
        keys |= {"target": data.target, "ensemble": {}}
    elif is_a_sum(data):
        up, down = ([n for n, sign in data.members.items() if sign == s] for s in (1, -1))
        keys["ensemble"] = {"up": up, "down": down}
    return Protocol.model_validate(keys | {"threshold_hz": "auto"})


def _per_minute(n_hits: Int64s, exposure_ns: Int64s, edges_ns: Int64s) -> Float64s:
    """NaN for a batch of which half or more is missing."""
    is_enough = 2 * exposure_ns > np.diff(edges_ns)
    return np.asarray(n_hits * NS_PER_MIN / np.where(is_enough, exposure_ns, np.nan))
