"""An alarm stands for as long as the animal cannot earn, in the state and in the log alike."""

import numpy as np
import pytest

from bmiloop.engine.engine import Engine
from bmiloop.messages import Event, Gap, Health, Overdue, Restart, Reward, Samples, Trial, Yoke
from support.bench import Bench, poisson_train, spikes
from support.reference import MS, S
from support.scenarios import Scenario

NEURON = poisson_train(np.random.default_rng(0), 50, 0, 700)


def until(bench, time_s, *messages):
    bench.feed(*messages)
    bench.feed_trains(time_s, NEURON)
    return bench.alarms


def hand(start_s, stop_s, x_mm=0):
    time_ns = np.arange(round(start_s * 1000), round(stop_s * 1000), 10) * MS
    data = np.zeros((len(time_ns), 4), np.float32)
    data[:, 0] = x_mm
    return Samples("source", "hand", time_ns, data)


@pytest.mark.parametrize(
    ("message", "part", "last_s"),
    [
        (Gap("source", S, 40 * S, "lost"), "gap", 49.9),
        (Overdue(3 * S), "overdue", 12.9),
        (Restart(1), "restart", 10.9),
        (spikes(S, [0]), "late spikes", 11),
    ],
)
def test_a_mishap_is_shown_until_ten_seconds_after_it_is_over(message, part, last_s):
    bench = Bench()
    assert until(bench, 1, Gap("hand", 0, S, "not the spikes'")) == []
    assert until(bench, 1.1, message) == until(bench, last_s) == [part]
    assert until(bench, last_s + 0.1) == []
    assert len(bench.alarm_spans_s(part)) == 1


def test_a_short_gap_does_not_cut_short_the_alarm_of_a_long_one():
    bench = Bench()
    assert until(bench, 30, Gap("source", S, 40 * S, "a"), Gap("source", S, 2 * S, "b")) == ["gap"]


def test_a_part_s_alarm_stands_until_it_reports_otherwise_or_the_engine_is_new():
    bench = Bench(start_ns=None)
    bench.feed(Health("valve", "fault", "Stuck."), Health("disk", "alarm", "Low."))
    assert (bench.alarms, bench.events("alarm")) == (["valve", "disk"], [])
    bench.feed(spikes(5 * S))
    assert until(bench, 6, Health("valve", "alarm", "Stuck.")) == ["valve", "disk"]
    assert [alarm.level for alarm in bench.engine.state().alarms] == ["alarm", "alarm"]
    assert until(bench, 7, Health("valve", "ok")) == ["disk"]
    assert until(bench, 8, Restart(1)) == ["restart"]
    assert (bench.alarm_spans_s("valve"), bench.alarm_spans_s("disk")) == ([(5, 6)], [(5, 7)])


@pytest.mark.parametrize("return_to", [None, 0.5])
def test_a_veto_is_an_alarm_for_as_long_as_it_lasts_with_or_without_a_trial(return_to):
    blocks = [{"kind": "rest", "duration_s": 5}, {"kind": "bmi"}]
    bench = Bench(veto={"hand_mm_per_s": 50}, rule={"return_to": return_to}, blocks=blocks)
    until(bench, 100)
    until(bench, 110, hand(100, 110))
    assert bench.alarm_spans_s("veto") == [pytest.approx((8.3, 101), abs=1.6)]
    assert bench.events("alarm")[0].text == "Nothing can be earned: sensor lost."


def test_a_veto_with_brief_breaks_is_an_alarm_and_one_that_is_rare_is_not():
    def alarms(moves_every_s):
        bench = Bench(veto={"hand_mm_per_s": 50}, threshold_hz=900)
        x_mm = np.arange(6000) // round(100 * moves_every_s) * 10
        until(bench, 60, hand(0, 60, x_mm))
        return bench.alarm_spans_s("veto")

    assert (len(alarms(0.6)), alarms(0.6)[0][1], alarms(2)) == (1, None, [])


def test_a_veto_s_alarm_names_the_reason_that_has_come_to_last():
    bench = Bench(veto={"hand_mm_per_s": 50})
    until(bench, 10)
    until(bench, 20, hand(10, 20, np.arange(1000)))
    assert [(event.text, event.time_ns // S) for event in bench.events("alarm")] == [
        ("Nothing can be earned: sensor lost.", 3),
        ("Nothing can be earned: movement.", 11),
    ]


def test_the_wait_for_an_event_after_each_win_is_no_stall():
    bench = Bench(window_ms=1000, threshold_hz=100, rule={"side": "below"})
    assert (until(bench, 60), len(bench.all(Reward)), bench.events("alarm")) == ([], 40, [])


def test_a_cursor_that_does_not_return_is_an_alarm_until_it_does():
    bench = Bench(threshold_hz=10, rule={"return_to": 0.1})
    until(bench, 60)
    bench.feed(spikes(61 * S))
    assert bench.alarm_spans_s("return") == [pytest.approx((30.3, 60.4), abs=0.11)]


@pytest.mark.parametrize(("contingency", "is_alarm"), [("normal", True), ("extinction", False)])
def test_five_minutes_of_trials_with_no_reward_are_an_alarm(contingency, is_alarm):
    bench = Bench(threshold_hz=900, blocks=[{"kind": "bmi", "contingency": contingency}])
    until(bench, 100)
    bench.command("reward")
    bench.command("pause")
    until(bench, 150)
    bench.command("resume")
    until(bench, 360)
    bench.command("threshold", "5")
    until(bench, 361)
    assert bench.alarm_spans_s("dry") == ([(350.3, 360.1)] if is_alarm else [])


def test_wins_that_the_gate_refuses_are_an_alarm_until_a_minute_after_the_last():
    bench = Bench(iti_ms=500)
    until(bench, 10)
    bench.command("threshold", "900")
    until(bench, 80)
    last_s = max(trial.stop_ns / S for trial in bench.all(Trial) if trial.outcome == "refused")
    assert bench.alarm_spans_s("unpaid") == [pytest.approx((0.9, last_s + 60))]


def test_a_refused_manual_reward_is_no_alarm():
    bench = Bench(threshold_hz=900)
    assert [bench.command("reward").kind for _ in range(2)] == ["reward", "refused"]
    assert bench.alarms == []


def test_a_missing_hand_is_an_alarm_before_a_movement_block_and_during_it():
    blocks = [{"kind": kind, "duration_s": 10} for kind in ("rest", "movement", "bmi")]
    bench = Bench(blocks=blocks)
    until(bench, 4)
    until(bench, 12, hand(4, 5))
    until(bench, 30, hand(12, 15))
    assert bench.alarm_spans_s("hand samples") == [(2.1, 4.1), (10.4, 12.1), (17, 20.4)]


def test_a_yoked_session_that_is_too_short_for_its_rewards_says_so_at_the_start():
    def alarms(*lengths_s, yoke="other"):
        blocks = [{"kind": "bmi", "label": str(s), "duration_s": s} for s in lengths_s]
        bench = Bench(yoke=yoke, blocks=blocks)
        bench.feed(Yoke(np.zeros(100), np.zeros(100, np.int32), np.int32([10, 50, 90])))
        return [alarm.text for alarm in bench.engine.state().alarms]

    assert alarms(5) == ["The BMI blocks will end before 2 yoked rewards. They need 0:10."]
    assert alarms(9.1) == alarms(None) == alarms(5, None) == alarms(5, yoke=None) == []


def test_an_acknowledged_alarm_stands_and_a_new_one_is_not_covered():
    bench = Bench()
    assert bench.command("acknowledge").kind == "rejected"
    until(bench, 1, Health("valve", "fault", "Stuck."))
    bench.command("acknowledge")
    until(bench, 5, Health("disk", "alarm", "Low."))
    alarms = bench.engine.state().alarms
    assert [(each.part, each.acknowledged) for each in alarms] == [("valve", True), ("disk", False)]
    assert (bench.all(Reward), len(bench.events("alarm"))) == ([], 2)


def test_the_old_rules_show_their_alarms_but_log_none():
    bench = Bench(rules_version=1, reward={"max_count": 1})
    assert (until(bench, 5), bench.events("alarm")) == (["cap"], [])


@pytest.mark.parametrize("seed", range(8))
def test_the_log_gives_the_alarms_that_stand_after_every_input(seed, monkeypatch):
    logged, step = {}, Engine.step

    def checked_step(engine, message):
        decisions = step(engine, message)
        for event in (decision for decision in decisions if isinstance(decision, Event)):
            if event.kind == "alarm":
                logged[event.value] = event.text
            elif event.kind == "alarm_cleared":
                del logged[event.value]
        if engine.state().stage not in ("starting", "finished") and engine.state().block_ns:
            assert {alarm.part: alarm.text for alarm in engine.state().alarms} == logged
        return decisions

    monkeypatch.setattr(Engine, "step", checked_step)
    assert any(isinstance(each, Event) and each.kind == "alarm" for each in Scenario(seed).run())


SLOW = {
    "step_ms": 10_000,
    "window_ms": 10_000,
    "threshold_hz": 900,
    "veto": {"check_target": False},
}


@pytest.mark.parametrize(
    ("kind", "keys", "is_alarm"),
    [
        ("movement", {}, True),
        ("observation", {"observation": {"rewards_per_min": 0.001}}, False),
        ("bmi", {}, True),
    ],
)
def test_only_a_block_that_pays_for_work_is_dry_and_each_begins_afresh(kind, keys, is_alarm):
    bench = Bench(
        blocks=[{"kind": kind, "duration_s": 400}, {"kind": "bmi", "label": "b"}], **SLOW, **keys
    )
    bench.feed(spikes(700 * S))
    assert bench.alarm_spans_s("dry") == [(300, 410)] * is_alarm + [(700, None)]


def test_a_veto_s_alarm_ends_with_its_block_and_gives_way_to_a_unit_s():
    blocks = [{"kind": "bmi", "duration_s": 4}, {"kind": "rest", "duration_s": 1}]
    bench = Bench(veto={"hand_mm_per_s": 50}, blocks=[*blocks, {"kind": "bmi", "label": "b"}])
    bench.feed_trains(30, range(10 * S, 11 * S, MS))
    assert bench.alarm_spans_s("veto") == [(3.3, 4.4), (8.8, 10.1), (19.3, None)]


@pytest.mark.parametrize(
    ("kinds", "yoke", "spans_s"),
    [
        (("rest", "bmi"), None, [(0.4, None)]),
        (("bmi", "rest"), None, [(0.4, 1.4)]),
        (("rest", "bmi"), "other", []),
    ],
)
def test_a_bad_unit_is_an_alarm_only_while_its_firing_counts_or_will(kinds, yoke, spans_s):
    blocks = [{"kind": kinds[0], "duration_s": 1}, {"kind": kinds[1]}]
    bench = Bench(blocks=blocks, yoke=yoke)
    bench.feed(Yoke(np.zeros(99), np.zeros(99, np.int32), np.int32([])))
    bench.feed_trains(2, range(0, 2 * S, MS))
    assert bench.alarm_spans_s("unit a") == spans_s


def test_nothing_is_logged_after_the_end():
    bench = Bench(blocks=[{"kind": "movement", "duration_s": 3}])
    bench.feed(spikes(2 * S), Gap("source", 0, S, "lost"), Restart(0), spikes(9 * S))
    assert bench.decisions[-1].kind == "finished"


def test_hand_samples_leave_the_alarms_to_the_next_tick():
    bench = Bench(blocks=[{"kind": "movement"}])
    until(bench, 3)
    bench.feed(hand(2.95, 3))
    until(bench, 3.1)
    assert bench.alarm_spans_s("hand samples") == [(2.1, 3.1)]
