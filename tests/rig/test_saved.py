"""A rig that is set up once: what is saved, and which runs get it."""

from datetime import date

import pytest

from bmiloop.errors import InputError
from bmiloop.protocol import load_protocol
from bmiloop.rig.calibration import save_calibration
from bmiloop.rig.choice import choose_rig, load_offline
from bmiloop.rig.preparation import prepare
from bmiloop.rig.saved import load_rig, rig_file
from support.cli import bmiloop

NSP, TODAY = "cerebus://127.0.0.1:1?listen=127.0.0.1:2", date(2026, 3, 1)


@pytest.fixture(autouse=True)
def saved():
    bmiloop("rig", "--source", NSP, "--reward", "cerebus", "--set", "hand.x_mm.gain=0.5")
    save_calibration("default", choose_rig(None, None), {200: 0.4, 50: 0.05}, TODAY)


def test_a_saved_rig_gives_its_addresses_gains_and_millilitres():
    rig = choose_rig(None, None)
    protocol, findings = prepare("bmi-only", {"reward.volume_ml": "0.19"}, rig, TODAY)
    assert (rig.wiring.sources["source"].address, rig.wiring.outputs["reward"].link) == (
        NSP,
        "source",
    )
    assert (protocol.reward.pulse_ms, protocol.hand.x_mm.gain, findings) == (110, 0.5, [])


def test_naming_a_source_never_brings_the_saved_valve_along():
    rig = choose_rig(None, ["sim"])
    protocol = prepare("bmi-only", {}, rig, TODAY).protocol
    assert (rig.has_valve, protocol.hand.x_mm.gain, protocol.reward.calibration) == (False, 1, ())
    assert choose_rig("default", [NSP]).has_valve


def test_a_protocol_s_own_calibration_and_gains_win():
    own = {"reward.calibration": "[{pulse_ms=100, volume_ml=1}]", "hand.x_mm.offset": "2"}
    protocol, findings = prepare("bmi-only", own, choose_rig(None, None), date(2027, 1, 1))
    assert (protocol.reward.volume_of_ml(80), protocol.hand.x_mm.gain, findings) == (0.8, 1, [])


@pytest.mark.parametrize(
    ("reward", "today", "doubt"),
    [
        ("cerebus", date(2026, 4, 10), "calibrated 40 days ago"),
        ("cerebus?output=2", TODAY, "not used for cerebus://127.0.0.1:1 output 2"),
    ],
)
def test_an_old_calibration_is_doubted_and_another_valve_s_is_not_used(reward, today, doubt):
    rig = choose_rig(None, [f"{NSP}&guard_ms=9"], reward=reward)
    protocol, (finding,) = prepare("bmi-only", {}, rig, today)
    assert doubt in finding.text
    assert bool(protocol.reward.calibration) == (reward == "cerebus")


def test_a_simulation_borrows_the_calibration_only_for_a_protocol_in_millilitres():
    assert load_offline("demo", {}) == load_protocol("demo")
    own = {"blocks.bmi.set.reward.volume_ml": "0.4"}
    assert (
        load_offline("demo", own).during(load_offline("demo", own).blocks[2]).reward.pulse_ms == 200
    )


def test_saving_keeps_comments_and_a_bad_change_keeps_the_file():
    path = rig_file("default")
    path.write_text(
        f"# Zoë's booth\n{path.read_text()}".replace("\n", "\r\n"), "utf-16", newline=""
    )
    bmiloop("rig", "--screen", 3, "--reward", "none")
    before = path.read_bytes()
    for bad in (["--set", "hand.x_mm.gian=1"], ["--reward", "telepathy"], ["--map", "missing.cmp"]):
        bmiloop("rig", *bad, status=2)
    with pytest.raises(InputError, match="Weigh again"):
        save_calibration("default", choose_rig(None, None, reward="cerebus"), {9: 2, 90: 1}, TODAY)
    rig = load_rig(None)
    assert (path.read_bytes(), rig.screen, rig.addresses.reward) == (before, 3, "none")
    assert path.read_text("utf-8").startswith("# Zoë's booth") and rig.valve.measured == TODAY


@pytest.mark.parametrize(
    ("name", "words"), [("../up", "cannot name a rig"), ("other", "There is no rig other")]
)
def test_a_rig_that_is_not_there_is_refused(name, words):
    assert words in bmiloop("run", "demo", "--rig", name, status=2).stderr


def test_a_copy_of_a_protocol_has_its_comments_and_the_changed_values(tmp_path):
    changes = {
        "reward.volume_ml": "0.05",
        "blocks.nudge.set.movement.radius_mm": "11",
        "blocks.full.duration_s": "60",
        "subject": "007",
    }
    words = ["protocols", "shaping", "--copy", tmp_path / "shaping.toml"]
    bmiloop(*words, *(f"--set={key}={value}" for key, value in changes.items()))
    copy, wanted = load_offline(tmp_path / "shaping.toml", {}), load_offline("shaping", changes)
    assert [copy.during(b).model_dump(exclude={"blocks"}) for b in copy.blocks] == [
        wanted.during(b).model_dump(exclude={"blocks"}) for b in wanted.blocks
    ]
    assert (copy.blocks[-1].duration_s, copy.reward.pulse_ms, copy.subject) == (60, 50, "007")
    assert "# It must hold the handle" in (tmp_path / "shaping.toml").read_text()
    assert "never overwritten" in bmiloop(*words, status=2).stderr
    assert "For an untrained animal" in bmiloop("protocols").stdout
