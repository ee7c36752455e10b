"""The limits that one unit is held to, each at its edge. docs/daily/safety.md gives them."""

import numpy as np
import pytest

from bmiloop.engine.baselines import Baseline
from bmiloop.engine.member import Member
from support.bench import poisson_train
from support.reference import MS, S

BINNED = {"bin_ns": 1}  # so that evenly spaced spikes are not found to be a clock


class Unit:
    def __init__(self, usual_hz=None, pause_s=0, is_sorted=True, is_joining=False):
        self.member, self.now_ns = Member(100 * MS, 400 * MS, 0, is_sorted), 0
        if usual_hz is not None:
            self.member.judge_by(Baseline(usual_hz, round(pause_s * S)), is_joining)

    def run(self, seconds, train=(), whole=True, bin_ns=0):
        """The train's times count from now. Give each tick's finding."""
        for time_ns in np.array(train, np.int64).tolist():
            self.member.add_spike(self.now_ns + time_ns, bin_ns)
        findings = []
        for _ in range(round(seconds * 10)):
            self.now_ns += 100 * MS
            findings.append(self.member.step(self.now_ns, whole))
            self.member.review(self.now_ns)
        return findings

    def first_s(self, defect, seconds, hz, **options):
        train = np.arange(0, seconds, 1 / hz) * S if hz else ()
        defects = [each and each.defect for each in self.run(seconds, train, **options or BINNED)]
        return (defects.index(defect) + 1) / 10 if defect in defects else None


@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize(("n", "span_ms"), [(15, 16), (25, 30), (100, 250)])
def test_a_run_that_no_neuron_can_fire(n, span_ms, is_sorted):
    def is_found(n, span_ns, **options):
        train = np.linspace(0, span_ns, n).round()
        findings = Unit(is_sorted=is_sorted).run(0.4, [*train, 399 * MS], **options)
        return any(each and each.defect == "too fast" for each in findings)

    n *= 1 if is_sorted else 2
    assert is_found(n, span_ms * MS)
    assert not is_found(n, span_ms * MS, **BINNED)
    assert not is_found(n - 1, span_ms * MS - MS // 100)


@pytest.mark.parametrize(
    ("usual_hz", "is_sorted", "hz", "found_s"),
    [
        (10, True, 160, 2.8),  # from rest, a rate needs 2.8 time constants to reach 15/16 of itself
        (10, True, 140, None),
        (32, True, 170, 2.9),
        (36, True, 170, None),
        (10, False, 320, 2.8),
        (10, False, 280, None),
        (100, True, 200, 23.1),
        (100, False, 400, 23.1),
        (100, False, 340, None),
    ],
)
def test_a_rate_that_is_noise(usual_hz, is_sorted, hz, found_s):
    unit = Unit(usual_hz, is_sorted=is_sorted)
    assert unit.first_s("too fast", 40, hz) == found_s
    assert found_s is None or unit.run(0.1)[0].is_withheld


def test_lasting_noise_with_no_baseline_is_not_withheld():
    unit = Unit()
    assert unit.first_s("too fast", 24, 200) == 23.1
    assert not unit.run(0.1, range(0, 100 * MS, 5 * MS), **BINNED)[0].is_withheld


def test_a_wild_artefact_is_soon_forgotten():
    unit = Unit(10)
    unit.first_s("too fast", 30, 1000)
    findings = unit.run(20, range(0, 20 * S, 100 * MS), **BINNED)
    assert findings.index(None) / 10 == pytest.approx(6.6 + 5.4, abs=0.3)


@pytest.mark.parametrize(
    ("usual_hz", "pause_s", "limit_s"),
    [(50, 0, 3), (5, 0, 6), (50, 3, 9), (0.1, 0, 60), (0, 0, 60), (None, 0, 60)],
)
def test_a_silence_that_is_a_loss_and_the_third_of_it_that_is_overdue(usual_hz, pause_s, limit_s):
    unit = Unit(usual_hz, pause_s)
    unit.run(0.1, [0])
    unit.run(100, whole=False)
    unit.run(limit_s / 3 - 0.1)
    assert not unit.member.is_overdue
    unit.run(0.1)
    assert unit.member.is_overdue
    unit.member.judge_by(Baseline(0.7, 0), is_joining=False)
    assert unit.first_s("unit lost", 100, 0) == pytest.approx(limit_s * 2 / 3)
    (finding,) = unit.run(0.1, [0])
    assert not (finding and finding.is_withheld)


def test_a_fading_rate_is_an_alarm_at_12_percent_and_a_loss_at_5():
    def first_s(defect, hz):
        return Unit(100).first_s(defect, 30, hz)

    assert first_s("dwindled", 10) == pytest.approx(1.5 * np.log(0.9 / 0.02), abs=0.1)
    assert (first_s("dwindled", 20), first_s("unit lost", 10)) == (None, None)
    assert first_s("unit lost", 1) == pytest.approx(1.5 * np.log(0.99 / 0.04), abs=0.4)


@pytest.mark.parametrize(("hz", "defect"), [(8, "unit lost"), (15, "dwindled"), (30, None)])
def test_each_lasts_until_the_rate_is_well_above_its_limit(hz, defect):
    unit = Unit(100)
    unit.first_s("unit lost", 20, 1)
    finding = unit.run(20, np.arange(0, 20, 1 / hz) * S, **BINNED)[-1]
    assert (finding and finding.defect) == defect


def test_a_clock_is_withheld_only_if_the_unit_was_something_else_before():
    def finding(unit):
        return unit.run(3, np.arange(0, 3, 1 / 37) * S)[-1]

    natural = Unit()
    natural.run(10, poisson_train(np.random.default_rng(0), 10, 0, 10))
    units = natural, Unit(20, is_joining=True), Unit(25, is_joining=True), Unit(10)
    assert [finding(unit).is_withheld for unit in units] == [True, True, False, False]
    assert natural.run(3, np.arange(0, 3, 1 / 43) * S)[-1].evidence.startswith(
        "keeps time at 37 Hz"
    )


def test_a_clock_is_distrusted_for_five_seconds_after_its_last_window():
    unit = Unit()
    assert unit.run(1.3, np.arange(64) * 20 * MS) == [None] * 13
    assert unit.run(6).index(None) == 53
    assert unit.member.last_spike_ns == 1260 * MS


def test_a_spike_on_a_tick_belongs_to_the_next_and_a_late_one_is_put_in_its_place():
    unit = Unit()
    unit.run(0.1, [50 * MS, 100 * MS])
    assert unit.member.last_spike_ns == 50 * MS
    unit.run(0.1)
    unit.run(0.1, [-150 * MS])
    assert unit.member.last_spike_ns == 100 * MS
