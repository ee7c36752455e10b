"""An animal's record across days, from sessions that a real engine has written."""

import json
import os
import shutil
from contextlib import closing
from datetime import date, datetime

import pytest

from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.errors import InputError
from bmiloop.graph.engine_node import load_hub
from bmiloop.graph.plan import Plan
from bmiloop.graph.wire import Reply, Request
from bmiloop.messages import Command, Connected, Restart
from bmiloop.rig.animal import read_animal
from bmiloop.rig.calibration import save_calibration
from bmiloop.rig.choice import choose_rig
from bmiloop.rig.preparation import prepare
from bmiloop.rig.subjects import add_entry, record_target, used_electrodes
from bmiloop.rig.tally import record_session
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from bmiloop.session.writer import SessionWriter, create_session
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, sql
from support.promises import unpack
from support.reference import MS, S

MONDAY, TUESDAY = date(2026, 3, 2), date(2026, 3, 3)
UNITS = "ch1#1", "ch2#1", "ch3#1"
REWARD = {"pulse_ms": 100, "calibration": [{"pulse_ms": 500, "volume_ml": 2.5}]}
NSP = "cerebus://127.0.0.1:1"


class Live:
    """A live session of the animal M, in which each reward is 0.5 ml."""

    def __init__(self, folder, day=MONDAY, device="cerebus", hardware=True, **keys):
        keys = {"subject": "M", "reward": REWARD} | (keys or {"target": "ch1#1"})
        self.engine = Engine(protocol(**keys), 0)
        self.folder, self.created = folder, f"{day}T10:00:{len(folder.name):02d}+00:00"
        stored = self.engine.protocol.model_dump(mode="json")
        create_session(folder, Meta("run", stored, 0, "test", device, created=self.created))
        self.give(Connected("source", "test", "spikes", hardware), *map(new_unit, UNITS), spikes(0))

    def give(self, *inputs):
        with closing(SessionWriter(self.folder)) as writer:
            writer.append([entry for each in inputs for entry in (each, *self.engine.step(each))])
        return self

    def earn(self, n_rewards, unit=0):
        goal = self.engine.state().rewards + n_rewards
        while self.engine.state().rewards < goal:
            now_ns = self.engine.now_ns
            self.give(spikes(now_ns + 500 * MS, range(now_ns, now_ns + 500 * MS, 23 * MS), unit))
        return self

    def end(self, day=MONDAY):
        record_session(self.give(Command("stop")).folder, day)


def on_the_rig(name="bmi-only", today=TUESDAY, calibrated=True, **settings):
    rig = choose_rig(None, [NSP], reward="cerebus")
    if calibrated:
        save_calibration("default", rig, {500: 2.5}, today)
    return prepare(
        name, {"subject": "m", **settings}, choose_rig(None, [NSP], reward="cerebus"), today
    )


def test_only_a_unit_that_earned_on_hardware_uses_up_its_electrode(tmp_path):
    Live(tmp_path / "sim", hardware=False).earn(1).end()
    session = Live(tmp_path / "real").give(Command("target", "ch3#1"), spikes(2 * S))
    session.give(Command("reward"), Command("target", "ch2#1")).earn(1, unit=1).end()
    assert used_electrodes("M") == ("ch2",)


def test_a_released_electrode_stays_so_though_its_session_is_moved_and_counted_again(tmp_path):
    record_session((session := Live(tmp_path / "a").earn(1)).folder, MONDAY)
    bmiloop("subjects", "M", "--release", "ch1#1", "--use", "ch9")
    session.folder = session.folder.rename(tmp_path / "b")
    session.earn(1).end()
    assert (used_electrodes("M"), len(read_animal("M").sessions)) == (("ch9",), 1)
    assert "has not used ch1" in bmiloop("subjects", "M", "--release", "ch1", status=2).stderr


def test_the_day_s_fluid_adds_up_across_sessions_without_those_that_only_logged(tmp_path):
    Live(tmp_path / "a").earn(3).end()
    Live(tmp_path / "dry", device="none").earn(2).end()
    Live(tmp_path / "no ml", target="ch1#1", reward={}).earn(2).end()
    add_entry("M", "fluid_ml", 10, datetime(2026, 3, 2, 18))
    with pytest.raises(InputError, match="Only 0 ml were entered today"):
        add_entry("M", "fluid_ml", -5, datetime(2026, 3, 3, 18))
    for volume_ml in (0.1, 0.2, -0.3):
        add_entry("M", "fluid_ml", volume_ml, datetime(2026, 3, 3, 18))
    animal = read_animal("M")
    assert [(d.fluid_ml, d.unmeasured_rewards) for d in animal.days] == [(11.5, 2), (0, 0)]
    assert read_animal("M").other_fluid_ml("another", MONDAY) == 11.5


def test_a_crashed_session_counts_as_its_engine_does_and_not_twice_when_it_is_resumed(tmp_path):
    Live(tmp_path / "earlier").earn(2).end()
    record_session((session := Live(tmp_path / "a").earn(1)).folder, MONDAY)
    session.earn(2).give(Restart(1))
    os.utime(
        session.folder / "session.sqlite",
        (monday_s := datetime(2026, 3, 2, 11).timestamp(), monday_s),
    )
    assert session.engine.state().volume_ml == 4
    assert read_animal("M").other_fluid_ml(session.created, MONDAY) == 1
    assert read_animal("M").other_fluid_ml(session.created, TUESDAY) == -4
    session.earn(1).end(TUESDAY)
    shutil.rmtree(session.folder)
    assert [day.fluid_ml for day in read_animal("M").days] == [5, 0.5]


def test_the_lower_of_the_animal_s_cap_and_the_protocol_s_holds_and_needs_a_calibration(tmp_path):
    bmiloop("subjects", "M", "--add", "--daily-cap-ml", "1.2")
    with pytest.raises(InputError, match="no calibration to keep it by"):
        on_the_rig(calibrated=False)
    for own, cap_ml in (("none", 1.2), ("9", 1.2), ("1", 1)):
        assert on_the_rig(**{"reward.max_daily_ml": own}).protocol.reward.max_daily_ml == cap_ml
    Live(tmp_path / "a").earn(2).end()
    assert [f.level for f in on_the_rig(today=MONDAY).findings + on_the_rig().findings] == [
        "alarm",
        "ok",
    ]


def test_a_study_keeps_the_last_ensemble_that_earned(tmp_path):
    keep = {"name": "ensemble-pitch", "keep_target": "true"}
    assert on_the_rig(**keep).protocol.named_units == []
    session = Live(tmp_path / "a", ensemble={"up": "ch2#1", "down": "ch3#1"}, veto={"silent_ms": 0})
    session.give(Command("set", "ensemble.up=ch1#1,ch2#1")).earn(1).end()
    Live(tmp_path / "one unit").earn(1).end()
    assert on_the_rig(**keep).protocol.members == [("ch1#1", 1), ("ch2#1", 1), ("ch3#1", -1)]
    assert on_the_rig("ensemble-pitch").protocol.named_units == []
    assert on_the_rig("demo", keep_target="true").protocol.target == "ch1#1"


def test_the_command_lists_sessions_weights_and_notes_and_draws_them(tmp_path):
    Live(tmp_path / "a").earn(2).give(Command("note", "calm")).end()
    bmiloop("ctl", tmp_path / "a", "note", "later")
    text = bmiloop(
        "subjects", "m", "--weight-g", 7400, "--note", "'); --", "--plot", tmp_path / "p.svg"
    ).stdout
    assert all(part in text for part in ("ch1#1", "calm; ", "later", "7400", "'); --"))
    assert "Weight (g)" in (tmp_path / "p.svg").read_text()
    (session,) = json.loads(bmiloop("subjects", "M", "--json").stdout)["sessions"]
    assert (session["folder"], session["rewards"], session["threshold_hz"]) == (
        str(tmp_path / "a"),
        2,
        25,
    )
    assert [each["weight_g"] for each in json.loads(bmiloop("subjects", "--json").stdout)] == [7400]


@pytest.mark.parametrize(
    "words",
    ["N", "N --weight-g 5", "M --weight-g 0", "M --fluid-ml nan", "M --daily-cap-ml lots", "--add"],
)
def test_a_slip_makes_no_animal_and_no_entry(words):
    bmiloop("subjects", "M", "--add")
    before = bmiloop("subjects", "--json").stdout
    bmiloop("subjects", *words.split(), status=2)
    assert bmiloop("subjects", "--json").stdout == before


def test_a_new_name_is_asked_about_at_a_terminal(table, tmp_path, monkeypatch):
    record_target("Mo", "ch1", "ch1#1", tmp_path)
    asked = []
    monkeypatch.setattr("bmiloop.cli.subjects.is_interactive", lambda: True)
    monkeypatch.setattr("bmiloop.cli.subjects.confirm", asked.append)
    words = "run", "bmi-only", "--headless", "--source", table, "--out", tmp_path / "S"
    bmiloop(*words, "--set", "subject=Moo", status=2)
    assert asked == ["There is no animal named Moo. There are: Mo. Make a new one?"]
    assert not (tmp_path / "S").exists()


def test_the_released_file_opens_whole_and_its_sessions_are_counted_if_they_are_there(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("BMILOOP_HOME", str(unpack("home", tmp_path)))
    record_target("M1", "ch1", "ch1#1", folder := unpack("resumed", tmp_path))
    record = json.loads(bmiloop("subjects", "M1", "--json").stdout)
    sessions = {each["folder"]: (each["target"], each["rewards"]) for each in record["sessions"]}
    rewards = json.loads(bmiloop("info", folder, "--json").stdout)["rewards"]
    assert sessions == {"/data/day1": ("ch2#1, ch5#1", None), str(folder): ("ch1#1", rewards)}
    assert used_electrodes("M1") == ("ch1", "ch2", "ch5")


def test_likely_slips_are_entered_with_a_caution():
    assert bmiloop("subjects", "M", "--add", "--weight-g=7400", "--use=ch9#1").stderr == ""
    cautions = bmiloop("subjects", "M", "--weight-g=7.4", "--use=CH9").stderr
    assert "last weight was 7400 g" in cautions and "named exactly CH9" in cautions


def test_bmi_trials_count_for_success_once_they_can_be_lost(tmp_path):
    Live(tmp_path / "a").earn(1).end()
    session = Live(tmp_path / "bb").earn(1).give(Command("set", "rule.limit_ms=500"))
    session.give(spikes(3 * S)).end()
    assert [(each.successes, each.trials) for each in read_animal("M").sessions] == [(0, 0), (1, 2)]


@pytest.mark.parametrize(("animal_s_ml", "in_force_ml"), [(3, 3), (5, 8), (9, 8)])
def test_a_resume_takes_a_cap_that_was_lowered_but_keeps_one_that_the_operator_raised(
    tmp_path, animal_s_ml, in_force_ml
):
    session = Live(tmp_path / "a", target="ch1#1", reward=REWARD | {"max_daily_ml": 5})
    session.earn(1).give(Command("set", "reward.max_daily_ml=8"))
    wiring, limits = (
        choose_rig(None, ["sim"]).wiring,
        {"other_fluid_ml": 1.0, "daily_cap_ml": animal_s_ml},
    )
    with closing(SessionLog(session.folder)) as log:
        plan = Plan("", "", log.meta.protocol, 0, wiring, (), None, None, **limits)
        hub = load_hub(plan, log.protocol, log)
    *_, answer = hub.receive("ctl", encode(Request(1, 0)), 0)
    status = decoder(Reply).decode(answer.frame).status
    assert (float(status.changed["reward.max_daily_ml"]), status.daily_ml) == (in_force_ml, 4)


def test_garbled_values_spoil_no_record_and_count_no_less_fluid(tmp_path):
    live = Live(tmp_path / "S").earn(2)
    sql(live.folder, "UPDATE ticks SET threshold_hz = 'x'")
    sql(live.folder, "UPDATE rewards SET volume_ml = 'x' WHERE number = 1")
    live.end()
    (tally,) = read_animal("M").sessions
    assert tally.threshold_hz is None and tally.volume_ml >= 1
