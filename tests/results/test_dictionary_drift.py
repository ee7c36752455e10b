"""A trace must be told from drift: on made-up slices, made-up cohorts and real neurons."""

from dataclasses import replace

import numpy as np
import pytest

from bmiloop.analysis import NotEnoughData
from bmiloop.report.dictionary.drift import describe_trace
from bmiloop.results.dictionary.coding import code_outcome, code_position
from bmiloop.results.dictionary.cohort_trace import judge_sessions
from bmiloop.results.dictionary.drift import BOUND, Drift, compare_with_drift
from bmiloop.results.dictionary.slices import Slices, cut_slices
from bmiloop.results.dictionary.study import prepare
from bmiloop.results.dictionary.track import Track
from bmiloop.results.options import Options
from bmiloop.results.parts import Skipped, attempt
from bmiloop.results.tables import Block
from real_neurons import dictionary as shams
from real_neurons.shams import plant_gain, read_recordings, share
from support.reference import MS, S
from support.scores import scored_sessions
from support.studies import paired_units

MINUTES = np.arange(50) + 0.5


def compare(data):
    return compare_with_drift(prepare(data, Options()))


def with_gain(units, span_s, gain=2):
    data, rng = paired_units(), np.random.default_rng(0)
    spans_ns = [np.multiply(span_s, S)]
    faster = {str(u): plant_gain(data.trains[str(u)], spans_ns, gain, rng) for u in units}
    return replace(data, trains=data.trains | faster)


def made_up_scores(values, rests=(10, 40)):
    """The two scores of (minute, unit) values, with the task between these two minutes."""
    third = (rests[1] - rests[0]) / 3
    part = np.digitize(MINUTES, [rests[0], rests[0] + third, rests[1] - third, rests[1]])
    masks = part == 0, (part > 0) & (part < 4), part == 1, part == 3, part == 4
    slices = Slices(60, 60 * MINUTES, *masks, [], values, values[:, :0], values[:, :0])
    return Drift(slices).towards().rates


@pytest.mark.parametrize("held_s", [(0, 80), (80, 160)])
def test_a_unit_that_is_lost_or_gained_during_the_task_is_named_and_leaves_no_trace(held_s):
    data = paired_units()
    data.trains["2"] = data.trains["2"][np.digitize(data.trains["2"] / S, held_s) == 1]
    found = compare(data)
    assert found.lost_units == ["2"]
    assert not any(found.claims().values())
    assert describe_trace(found.claims(), found)[-1].endswith("lost or gained: 2.")


def test_slices_count_as_a_plain_raster_does():
    data = paired_units([(0, 1, (60, 160))])
    slices = cut_slices(prepare(replace(data, trials=[]), Options()))
    first, second = (np.unique(data.trains[unit] // (2 * MS)) for unit in "01")
    a, b, both = (np.bincount(x // 2000) for x in (first, second, np.intersect1d(first, second)))
    assert slices.time_s == pytest.approx(np.arange(2, 160, 4))
    assert slices.excess[:, 0] == pytest.approx(both - a * b / 2000)
    assert np.flatnonzero(slices.late).tolist() == [25, 26, 27, 28, 29]


@pytest.mark.parametrize(
    ("pairs", "found"),
    [
        ([], []),
        ([(0, 1, (60, 160))], ["trace", "trace_beyond_rates"]),
        ([(0, 1, (100, 160))], ["trace", "trace_beyond_rates"]),
        ([(0, 1, (60, 120))], []),
        ([(0, 1, (120, 160))], ["moved_away"]),
        ([(0, 1, (0, 120))], ["moved_away"]),
        ([(0, 1, (0, 160))], []),
    ],
)
def test_firing_together_is_a_trace_only_if_it_begins_in_the_task_and_lasts(pairs, found):
    assert [claim for claim, made in compare(paired_units(pairs)).claims().items() if made] == found


def test_a_lasting_change_of_some_rates_is_a_trace_and_one_of_all_rates_is_not():
    claims = compare(with_gain(range(4), (60, 160), 3)).claims()
    assert (claims["trace"], claims["trace_beyond_rates"]) == (True, False)
    assert compare(with_gain(range(16), (60, 160), 3)).claims()["trace"] is False


def test_a_bmi_session_is_scored_without_its_target_too():
    data = with_gain([3], (60, 160), 8)
    blocks = [b._replace(kind="bmi") if b.label == "maze" else b for b in data.blocks]
    found = compare(replace(data, blocks=blocks, target="3", members={"3": 1}))
    assert max(found.without_target.rates) < BOUND < found.towards.rates.into_task


@pytest.mark.parametrize(
    ("spans_s", "why"),
    [
        ([(56, 60), (60, 120), (120, 160)], "too short, beside the time between"),
        ([(0, 60), (60, 120), (120, 120.1)], "too short to show"),
        ([(0, 20), (130, 140), (140, 160)], "nearer in time to the later rest"),
    ],
)
def test_a_design_that_cannot_tell_is_not_scored(spans_s, why):
    kinds = "rest", "movement", "rest"
    spans_ns = (np.array(spans_s) * S).astype(int).tolist()
    blocks = [Block(*row, *span) for *row, span in zip("abc", kinds, spans_ns, strict=True)]
    with pytest.raises(NotEnoughData, match=why):
        compare(replace(paired_units(blocks=blocks), trials=[]))


def test_one_unit_cannot_tell_and_silent_units_do_not_count():
    data = paired_units()
    with pytest.raises(NotEnoughData, match="fewer than two units"):
        compare(replace(data, trains={"0": data.trains["0"], "1": np.array([70 * S])}))


@pytest.mark.long
@pytest.mark.parametrize("rests", [(10, 40), (8, 33), (16, 42)])
@pytest.mark.parametrize("drift", ["none", "walk", "steady", "settling"])
def test_no_kind_of_drift_passes_often_whatever_the_task_does(drift, rests):
    rng, passed = np.random.default_rng(0), []
    in_task = (rests[0] < MINUTES) & (rests[1] > MINUTES)
    for _ in range(1000):
        course = {
            "none": 0,
            "walk": rng.normal(0, 0.5, (50, 12)).cumsum(axis=0),
            "steady": np.outer(MINUTES / 10, rng.normal(size=12)),
            "settling": np.outer(7 * np.exp(-MINUTES / 40), rng.normal(size=12)),
        }[drift]
        state = np.outer(in_task, rng.normal(0, rng.choice([0, 5]), 12))
        passed.append(
            np.greater(made_up_scores(course + state + rng.normal(size=(50, 12)), rests), BOUND)
        )
    print(drift, rests, np.mean(passed, axis=0), np.any(passed, axis=1).mean())
    # This settling is faster than the test allows for.
    assert np.any(passed, axis=1).mean() < (0.1 if drift == "settling" else 0.08)


def judge(sessions):
    return judge_sessions(sessions, np.random.default_rng(0))


def test_a_cohort_s_p_is_that_of_all_signs_agreeing():
    found = judge(scored_sessions(learning=[1.0] * 7))
    # Changing every sign does as well, by lifting the other scores above the margin.
    assert found.tests["all"].trace_p == pytest.approx(2 * 2 / 2**7, abs=0.007)
    assert found.claims() == {
        "trace": True,
        "trace_beyond_rates": False,
        "moved_away": False,
        "more_in_learning": None,
    }


def test_many_sessions_do_not_make_a_trace_of_a_slight_bias():
    assert judge(scored_sessions(neither=[0.08] * 100)).claims()["trace"] is False


def test_learning_sessions_are_not_drowned_by_the_others():
    found = judge(scored_sessions(learning=[1.0] * 9, stable=[-0.5] * 20))
    assert found.tests["all"].trace_p > 0.5
    assert (found.claims()["trace"], found.claims()["more_in_learning"]) == (True, True)
    alike = judge(scored_sessions(learning=[1, 2] * 4, stable=[1, 2] * 4))
    assert (alike.claims()["trace"], alike.claims()["more_in_learning"]) == (True, False)


def test_sessions_chosen_by_their_target_s_rate_are_not_tested_by_it():
    sessions = scored_sessions(learning=[1.0] * 9, neither=[-0.5] * 20)
    flat = scored_sessions(neither=[0.0])["neither0"]["beyond_drift"]["towards"]
    for numbers in sessions.values():
        numbers["beyond_drift"]["without_target"] = flat
    assert judge(sessions).claims()["trace"] is False


@pytest.mark.long
@pytest.mark.timeout(900)
def test_real_neurons_show_a_trace_only_if_one_is_planted(shared):
    recordings = read_recordings(shared / "data/monkey-two-step", "report")
    session, cohort, one_sided, beyond_rates, away = shams.rows(recordings)
    assert not any(cohort.shams)
    assert all(all(found) or name == shams.REPLAY for name, found in cohort.planted.items())
    for row in (session, one_sided, beyond_rates, away):
        assert share(row.shams) <= 0.05, row
    for name, found in (session.planted | beyond_rates.planted | away.planted).items():
        assert share(found) >= 0.5 or name == shams.REPLAY, name


@pytest.mark.long
@pytest.mark.timeout(600)
def test_on_real_neurons_only_the_paper_s_tests_link_words_to_sham_behaviour(shared):
    rng, tests = np.random.default_rng(0), []
    for trains in read_recordings(shared / "data/monkey-two-step").values():
        data = shams.make_session(trains, shams.cut((10, 30, 10)), "learning", rng)
        ends_ns = np.ravel([trial.span_ns for trial in data.trials])
        track = Track("x", ends_ns, np.arange(len(ends_ns)) % 2.0, (0.4, 0.6))
        study = replace(prepare(data, Options(resamples=100)), track=track)
        for code, field in ((code_outcome, "trend"), (code_position, "overlap")):
            found = attempt(code, study)
            if not isinstance(test := getattr(found, field, found), Skipped):
                tests.append((test.p, test.p_paper))
    ours, papers = np.mean(np.array(tests) < 0.05, axis=0)
    print(len(tests), ours, papers)
    assert ours < 0.12 < 0.7 < papers
