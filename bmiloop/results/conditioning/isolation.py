"""Was the target the same neuron throughout? If not, its rate can change with no learning."""

from contextlib import closing
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bmiloop.arrays import Float32s, Float64s, Int64s
from bmiloop.detection.shapes import (
    AMPLITUDE_LIMIT,
    LEAST_SPIKES,
    SHAPE_LIMIT,
    Drift,
    MeanWaveform,
    amplitude_uv,
    average,
    compare,
    is_rested,
)
from bmiloop.results.conditioning.refractory import (
    Violations,
    count_violations,
    have_risen,
    is_finely_timed,
    rise_p,
)
from bmiloop.results.conditioning.target import require_target
from bmiloop.results.conditioning.verdict import Decision
from bmiloop.results.dataset import Dataset
from bmiloop.results.numbers import Detail
from bmiloop.results.tables import Block
from bmiloop.session.contents import read_targets, read_units
from bmiloop.session.log import SessionLog
from bmiloop.session.portraits import Trail
from bmiloop.session.unit_waveforms import read_unit_waveforms
from bmiloop.units import Unit

_MOST_POINTS = 80  # of the amplitude through the session

# Why a unit's isolation was found to have changed, or why that cannot be told.
Reason = Drift | Literal["violations", "no_verdict", "no_waveforms", "few_waveforms", "not_single"]


@dataclass(frozen=True)
class Stretch:
    """One unit in one block, or in part of one. What could not be measured is None."""

    block: str
    waveforms: int  # of spikes that came after a rest, which alone are compared
    amplitude_uv: float | None
    amplitude_change: float | None  # as a share of the baseline's
    shape_change: float | None
    drift: Drift | None  # if it is surely beyond the limits of the live alarm
    violations: Violations | None
    span_ns: Detail[tuple[int, int]]
    mean: Detail[MeanWaveform | None]
    sd_uv: Detail[Float32s | None]


class AmplitudeCourse(NamedTuple):
    """The amplitude of successive groups of spikes, each at its mean time."""

    time_ns: Float64s
    amplitude_uv: Float64s


@dataclass(frozen=True)
class UnitIsolation:
    """Whether one unit was the same in the two stretches that the verdict compares."""

    unit: str
    in_target: bool  # or else it was in another target of this session
    held: bool | None
    reason: Reason | None  # unless it held
    baseline: Stretch
    late: Stretch | None  # None without a verdict
    violations_p: float
    blocks: list[Stretch]
    sample_rate_hz: Detail[float | None]  # of its waveforms; None if it has none
    course: Detail[AmplitudeCourse]


@dataclass(frozen=True)
class Isolation:
    """The target's units, and then those of the session's other targets."""

    held: bool | None  # for all units of the target
    units: list[UnitIsolation]
    start_ns: Detail[int]
    blocks: Detail[list[Block]]


class _Evidence:
    """One unit's spikes, and the waveforms of those that came after a rest."""

    def __init__(self, unit: Unit, train_ns: Int64s, trail: Trail | None, is_binned: bool) -> None:
        self.unit = unit
        self.sample_rate_hz = trail.rate_hz if trail else None
        self._train_ns = train_ns
        self._shows_intervals = not is_binned and is_finely_timed(train_ns)
        self._time_ns, self._uv = np.empty(0, np.int64), np.empty((0, 1, 1), np.float32)
        if trail:
            rested = is_rested(trail.time_ns, train_ns)
            self._time_ns, self._uv = trail.time_ns[rested], trail.uv[rested]

    def measure(self, block: Block, baseline: MeanWaveform | None) -> Stretch:
        """The unit in this block, against a baseline if there is one."""
        uv = self._uv[slice(*np.searchsorted(self._time_ns, block.span_ns))]
        mean = average(uv) if len(uv) >= LEAST_SPIKES else None
        change = compare(mean, baseline) if mean and baseline else None
        train_ns = self._train_ns[slice(*np.searchsorted(self._train_ns, block.span_ns))]
        return Stretch(
            block=block.label,
            waveforms=len(uv),
            amplitude_uv=amplitude_uv(mean.uv) if mean else None,
            amplitude_change=change.amplitude if change else None,
            shape_change=change.shape if change else None,
            drift=change.drift() if change else None,
            violations=count_violations(train_ns) if self._shows_intervals else None,
            span_ns=block.span_ns,
            mean=mean,
            sd_uv=uv.std(axis=0) if mean else None,
        )

    def measure_baseline(self, block: Block, start_ns: int) -> Stretch:
        """Few waveforms are kept of a unit that is not yet the target, so it may reach back."""
        found = self.measure(block, None)
        if found.mean:
            return found
        longer = block._replace(label=f"the time up to the end of {block.label}", start_ns=start_ns)
        return back if (back := self.measure(longer, None)).mean else found

    def follow_amplitude(self) -> AmplitudeCourse:
        """Groups are equally long in time, but for those that need longer to have enough spikes."""
        time_ns, first, points = self._time_ns, 0, []
        step_ns = np.ptp(time_ns) // _MOST_POINTS if len(time_ns) else 0
        while first + LEAST_SPIKES <= len(time_ns):
            stop = max(
                int(np.searchsorted(time_ns, time_ns[first] + step_ns)), first + LEAST_SPIKES
            )
            mean_uv = self._uv[first:stop].mean(axis=0)
            points.append((time_ns[first:stop].mean(), amplitude_uv(mean_uv)))
            first = stop
        return AmplitudeCourse(*np.reshape(points, (-1, 2)).T)


def examine_isolation(data: Dataset, decision: Decision | None) -> Isolation:
    """Measure every unit that was in a target, block by block and where the verdict looks."""
    require_target(data)
    blocks = data.blocks or [Block("the recording", "", data.start_ns, data.stop_ns)]
    units = [_examine_unit(data, evidence, blocks, decision) for evidence in _gather(data)]
    outcomes = [unit.held for unit in units if unit.in_target]
    held = False if False in outcomes else None if None in outcomes else True
    return Isolation(held, units, data.start_ns, blocks)


def _gather(data: Dataset) -> list[_Evidence]:
    if data.session is None:
        return [_Evidence(Unit.named(n), data.trains[n], None, False) for n in data.members]
    with closing(SessionLog(data.session.folder)) as log:
        others = (name for _, members in read_targets(log) for name in members)
        units = {unit.name: unit for unit in read_units(log)}
        names = [name for name in dict.fromkeys([*data.members, *others]) if name in units]
        trails = dict(read_unit_waveforms(log, names))
        is_binned = any(log.query("SELECT 1 FROM spikes WHERE bin_ns > 0 LIMIT 1"))
    trains = data.session.spikes
    # If the source changed how it cuts its spikes, only those of one length can be compared.
    return [_Evidence(units[n], trains[n], next(iter(trails[n]), None), is_binned) for n in names]


def _examine_unit(
    data: Dataset, evidence: _Evidence, blocks: list[Block], decision: Decision | None
) -> UnitIsolation:
    in_target = evidence.unit.name in data.members
    baseline = evidence.measure_baseline(decision.before if decision else blocks[0], data.start_ns)
    late = None
    if decision and in_target:
        late = evidence.measure(decision.after._replace(label=decision.after_label), baseline.mean)
    held, reason = _judge(evidence, baseline, late)
    before, after = baseline.violations, late.violations if late else None
    return UnitIsolation(
        unit=evidence.unit.name,
        in_target=in_target,
        held=held,
        reason=reason,
        baseline=baseline,
        late=late,
        violations_p=rise_p(before, after) if before and after else np.nan,
        blocks=[evidence.measure(block, baseline.mean) for block in blocks],
        sample_rate_hz=evidence.sample_rate_hz,
        course=evidence.follow_amplitude(),
    )


def _judge(
    evidence: _Evidence, baseline: Stretch, late: Stretch | None
) -> tuple[bool | None, Reason | None]:
    if late is None:
        return None, "no_verdict"
    if late.drift:
        return False, late.drift
    if baseline.violations and late.violations and have_risen(baseline.violations, late.violations):
        return False, "violations"
    if evidence.sample_rate_hz is None:
        return None, "no_waveforms"
    amplitude, shape = late.amplitude_change, late.shape_change
    # A change that is beyond a limit, but not surely so, shows neither drift nor its absence.
    if (
        amplitude is None
        or shape is None
        or abs(amplitude) > AMPLITUDE_LIMIT
        or shape > SHAPE_LIMIT
    ):
        return None, "few_waveforms"
    is_mixed = any(each.violations and each.violations.is_mixed for each in (baseline, late))
    return (None, "not_single") if is_mixed or evidence.unit.kind != "sorted" else (True, None)
