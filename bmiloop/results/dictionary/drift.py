"""Is the later rest more like the task than drift would make it? The verdict on a trace.

Drift carries activity from the earlier rest to the later, and the task lies on the way. So two
differences are taken, each with a value for every unit, or for every pair of units:

- the change: the later rest less the earlier;
- the lead: a step within that time, less the share of the change that its length would give it.
  One step is from the earlier rest to the task. The other is from the task's first third to its
  last, for what is learned on the way.

Under drift the two are unrelated, whatever the task itself does to the units. After a trace they
point the same way. Each is measured along the other, in standard deviations of the drift that the
rests show within themselves, and the smaller result is the score.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from bmiloop.analysis import NotEnoughData
from bmiloop.arrays import Bools, Float64s
from bmiloop.results.dictionary.slices import Slices, cut_slices
from bmiloop.results.dictionary.study import Roles, Study
from bmiloop.results.numbers import Claims, Detail, IfKnown

# That a score must pass: the normal distribution's one-sided 5% point. Four scores are tried, but
# each is the smaller of two and favours drift, so real drift passes any less often than that.
BOUND = 1.65
SESSION_CLAIMS = "trace", "trace_beyond_rates", "moved_away"

# Real units drift faster early in a recording, which looks like a step into the task. So we allow
# drift during that step to be this many times as fast as later.
_SETTLING = 1.5
_SHORTEST_REST = 0.05  # as a share of the time from one rest to the other
_LATEST_TASK = 0.85  # its middle, as a share of the same time
# The variance of the drift over the whole session, over that of a slice's own noise.
_DRIFT_TO_NOISE = np.geomspace(0.01, 1000, 30)
_LEAST_WEIGHT = 0.02  # of a unit or pair that does not stand out, so that some direction is left


class Step(NamedTuple):
    """Two sets of slices, of which the second is in the task."""

    start: Bools
    end: Bools
    speed: float = 1  # the most that drift between them may have, over that at other times


class BySteps(NamedTuple):
    """A score for each step. NaN if there was nothing to measure."""

    into_task: float  # from the earlier rest to the whole task
    during_task: float  # from the task's first third to its last


class Towards(NamedTuple):
    """The scores for a trace, in standard deviations of the session's own drift."""

    rates: BySteps
    coactivation: BySteps  # of pairs of units, beyond what their rates explain


class Away(NamedTuple):
    """The scores for a move away from the task's last third, in the same unit."""

    rates: float
    coactivation: float


@dataclass(frozen=True)
class Course:
    """Every slice's place along the lead of the step that scores higher."""

    values: Float64s  # from the earlier rest's mean, in standard deviations of a slice at rest
    step: Step
    by_drift: float  # the most that drift is taken to give as the mean of the step's end


@dataclass(frozen=True)
class BeyondDrift:
    """Whether the rests moved towards the task, or away, by more than the session drifts."""

    towards: Towards
    away: Away
    without_target: IfKnown[Towards]  # if the target's rate decided whether the session learned
    lost_units: list[str]
    roles: Detail[Roles]
    both_are_rest: Detail[bool]
    slices: Detail[Slices]
    courses: Detail[dict[str, Course]]  # by the fields of `Towards`

    def claims(self) -> Claims:
        """Judge the scores against the bound."""
        trace = bool(np.max(self.towards) > BOUND)
        return {
            "trace": trace,
            "trace_beyond_rates": max(self.towards.coactivation) > BOUND,
            "moved_away": not trace and max(self.away) > BOUND,
        }


def compare_with_drift(study: Study) -> BeyondDrift:
    """Score a session's trace against its own drift."""
    before, _, after = roles = study.roles()
    slices = cut_slices(study)
    if not slices.rates.size:
        raise NotEnoughData(
            "fewer than two units fire in both rests, and one unit's change cannot be told from "
            "its drift. Record more units."
        )
    drift = Drift(slices)
    towards = drift.towards()
    without_target = None
    if study.behaviour.is_conditioning:
        without_target = Drift(cut_slices(study, study.targets)).towards()
    return BeyondDrift(
        towards=towards,
        away=drift.away(),
        without_target=without_target,
        lost_units=slices.lost,
        roles=roles,
        both_are_rest=study.epochs[before].kind == study.epochs[after].kind == "rest",
        slices=slices,
        courses={
            "rates": drift.course(slices.rates, towards.rates),
            "coactivation": drift.course(slices.excess, towards.coactivation),
        },
    )


class Drift:
    """What drift could do in one session: a random walk, with independent noise in each slice.

    A contrast has a weight for each slice, and its weights add up to 0. `values` are (slice, unit)
    or (slice, pair).
    """

    def __init__(self, slices: Slices) -> None:
        self._slices = slices
        self._rests = slices.before, slices.after
        self._change = _mean_of(slices.after) - _mean_of(slices.before)
        self._steps = Step(slices.before, slices.task, _SETTLING), Step(slices.early, slices.late)
        self._require_fair_design()
        time_s = slices.time_s
        # Of a random walk with variance 1 over the session. It holds for contrasts alone.
        self._covariance = -np.abs(time_s[:, None] - time_s) / np.ptp(time_s) / 2
        # Mix the moves within the rests into contrasts that are independent of each other. Each
        # has a variance of 1 from the noise, and its own variance from the walk.
        moves = np.vstack([np.diff(np.eye(len(time_s))[rest], axis=0) for rest in self._rests])
        self._variances, mixes = linalg.eigh(moves @ self._covariance @ moves.T, moves @ moves.T)
        self._within_rests = mixes.T @ moves

    def towards(self) -> Towards:
        """Score a trace at each step, giving drift the benefit of the doubt."""
        scores = (self._scores(step, max(self._shares(step))) for step in self._steps)
        return Towards._make(map(BySteps, *scores))

    def away(self) -> Away:
        """Score a move away from the task as it ended, giving drift the benefit of the doubt."""
        step = Step(self._slices.before, self._slices.late)
        return Away._make(-score for score in self._scores(step, min(self._shares(step))))

    def course(self, values: Float64s, scores: BySteps) -> Course:
        """Follow the slices along the lead."""
        step = self._steps[np.argmax(scores)]
        share = max(self._shares(step))
        along = self._along(values, self._lead(step, share), step)
        spread = np.sqrt(np.mean([along[rest].var() for rest in self._rests]))
        along = (along - along[self._slices.before].mean()) / (spread or 1)
        return Course(along, step, along[step.start].mean() + share * (self._change @ along))

    def _require_fair_design(self) -> None:
        time_s = self._slices.time_s
        shortest_s = min(np.ptp(time_s[rest]) for rest in self._rests) + self._slices.length_s
        if shortest_s < _SHORTEST_REST * (self._change @ time_s):
            raise NotEnoughData(
                "a rest is too short, beside the time between the two, to show how the units "
                "drift. Record rests that are each at least a third as long as the task."
            )
        if self._share_of_time(self._steps[0]) > _LATEST_TASK:
            raise NotEnoughData(
                "the task is so much nearer in time to the later rest that drift alone would make "
                "them alike. Record the earlier rest just before the task."
            )

    def _share_of_time(self, step: Step) -> float:
        time_s = self._slices.time_s
        return float(self._lead(step, 0) @ time_s / (self._change @ time_s))

    def _shares(self, step: Step) -> tuple[float, ...]:
        """Give the shares of the change that a step would have made with no trace.

        Steady drift gives its share of the time, and drift that settles gives more. A random walk
        gives a little more to a step within the task, since a rest's mean smooths some of it away.
        Noise gives a share if the step starts in the earlier rest, and more if that is the shorter.
        """
        steady = self._share_of_time(step)
        fastest = step.speed * steady / (step.speed * steady + 1 - steady)
        by_walk, by_noise = (
            float(self._lead(step, 0) @ with_change / (self._change @ with_change))
            for with_change in (self._covariance @ self._change, self._change)
        )
        return steady, fastest, by_walk, by_noise

    def _lead(self, step: Step, share: float) -> Float64s:
        return _mean_of(step.end) - _mean_of(step.start) - share * self._change

    def _scores(self, step: Step, share: float) -> tuple[float, float]:
        """Score the rates and the co-activation."""
        slices = self._slices
        rates, excess, ratio = (
            self._score(values, step, share)
            for values in (slices.rates, slices.excess, slices.ratio)
        )
        # If rates alone change, added spikes leave a pair's excess as it was, and a gain its ratio.
        return rates, _smaller(excess, ratio)

    def _score(self, values: Float64s, step: Step, share: float) -> float:
        if not values.size:
            return np.nan
        lead = self._lead(step, share)
        return _smaller(
            self._z(self._along(values, lead, step), self._change),
            self._z(self._along(values, self._change, step), lead),
        )

    def _along(self, values: Float64s, contrast: Float64s, step: Step) -> Float64s:
        """Project each slice on the direction of a contrast.

        Steady columns count for more, and so do those that stand out from the noise of the many.
        """
        parts = *self._rests, step.end
        sd = np.sqrt(np.mean([values[part].var(axis=0) for part in parts], axis=0))
        sd[sd < 1e-9] = np.inf
        z = contrast @ values / sd / np.linalg.norm(contrast)
        # The largest of n standard normal values is about the root of 2 log n.
        threshold = max(np.sqrt(2 * np.log(len(z))) - 1, 0)
        weights = np.sign(z) * np.maximum(np.abs(z) - threshold, _LEAST_WEIGHT * np.abs(z))
        return np.asarray(values @ (weights / sd))

    def _z(self, series: Float64s, contrast: Float64s) -> float:
        """Give a contrast of one series as a z-score, against the drift within the rests.

        Short rests leave the size of the drift uncertain. So the p-value is averaged over all
        sizes, each weighted by its likelihood.
        """
        within = self._within_rests @ series
        if np.abs(within).max() < 1e-9:
            return 0.0
        variances = 1 + _DRIFT_TO_NOISE[:, None] * self._variances
        noise = np.mean(within**2 / variances, axis=1)
        log_likelihood = -(np.log(variances).sum(axis=1) + len(within) * np.log(noise)) / 2
        walk = contrast @ self._covariance @ contrast
        t = contrast @ series / np.sqrt(noise * (contrast @ contrast + _DRIFT_TO_NOISE * walk))
        p = special.softmax(log_likelihood) @ stats.t.sf(np.abs(t), len(within))
        return float(np.sign(t[0]) * stats.norm.isf(max(p, 1e-15)))


def _mean_of(chosen: Bools) -> Float64s:
    """Give the weights that take the mean of some slices."""
    return np.asarray(chosen / chosen.sum())


def _smaller(a: float, b: float) -> float:
    """Give whichever is nearer to 0, or 0 if their signs differ."""
    return float(np.median([a, b, 0]))
