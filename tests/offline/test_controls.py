"""Sessions that an operator has steered: what is yoked to them, replayed and told of them."""

import json

import numpy as np
import pytest

import bmiloop as api
from bmiloop.messages import Command, Delivery, Gap, Health
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import new_unit, poisson_train, protocol, spikes
from support.cli import bmiloop, sets, sql
from support.cortex import SMALL
from support.reference import MS, S

BLOCKS = [{"kind": "bmi", "label": label, "duration_s": 20} for label in ("one", "two")]
AS_TOML = "".join(f'[[blocks]]\nkind = "bmi"\nlabel = "{n}"\nduration_s = 20\n' for n in "12")


def record(folder, inputs_at_s, rules_version=2, **keys):
    """90 s of two units, with these inputs before the seconds that they are listed under."""
    rng, inputs = np.random.default_rng(0), [*map(new_unit, "ab"), spikes(0)]
    for second in range(90):
        inputs += inputs_at_s.get(second, [])
        train = poisson_train(rng, 50, second, second + 1)
        inputs.append(spikes((second + 1) * S, train, rng.integers(0, 2, len(train))))
    keys = protocol(blocks=BLOCKS, **keys).model_dump(mode="json")
    run_offline(folder, Meta("replay", keys, 0, "made up", rules_version=rules_version), inputs)
    return folder


@pytest.mark.parametrize("rules_version", [1, 2])
@pytest.mark.parametrize(
    "stop",
    [
        {5: [Command("pause")], 20: [Command("resume")]},
        {5: [Gap("source", 5 * S, 20 * S, "unplugged")]},
        {5: [Health("recorder", "fault")], 20: [Health("recorder", "ok")]},
    ],
    ids=["pause", "outage", "fault"],
)
def test_a_yoked_session_gets_each_block_s_rewards_though_its_partner_stood_still(
    stop, rules_version, table, tmp_path
):
    partner = record(tmp_path / "partner", stop, rules_version)
    (own := tmp_path / "p.toml").write_text(AS_TOML)
    options = sets({"yoke": partner, "target": "a"})
    done = bmiloop("replay", table, "--protocol", own, *options, "--out", tmp_path / "yoked")
    per_block = "SELECT count(*) FROM rewards GROUP BY block ORDER BY min(seq)"
    assert sql(tmp_path / "yoked", per_block) == sql(partner, per_block) != []
    assert "only" not in done.stdout


def test_a_yoked_session_that_is_too_short_says_what_it_lacks(table, tmp_path):
    partner = record(tmp_path / "partner", {})
    options = sets({"yoke": partner, "target": "a", "blocks.bmi.duration_s": 20})
    stdout = bmiloop("replay", table, *options, "--out", tmp_path / "yoked").stdout
    (n_first,), (n_second,) = sql(partner, "SELECT count(*) FROM rewards GROUP BY block")
    assert f"It got only {n_first} of that session's {n_first + n_second} rewards." in stdout
    assert f"will end before {n_second} yoked rewards" in stdout


@pytest.mark.parametrize(
    ("options", "threshold_hz", "target", "left_out"),
    [
        ([], 40, "b", None),
        (["--protocol", "bmi-only"], 25, "b", "threshold (1)."),
        (["--protocol", "bmi-only", "--set", "target=a"], 25, "a", "threshold (1), target (1)."),
        (["--set", "target=random", "--set", "ensemble.up=a"], 40, "a", "target (1)."),
    ],
)
def test_no_logged_command_overrides_the_protocol_of_a_replay_unless_that_is_said(
    options, threshold_hz, target, left_out, tmp_path
):
    commands = {0: [Command("threshold", "40"), Command("target", "b")], 9: [Command("pause")]}
    session = record(tmp_path / "s", commands)
    stderr = bmiloop("replay", session, *options, "--out", tmp_path / "r").stderr
    again = api.open_session(tmp_path / "r")
    assert (set(again.ticks["threshold_hz"]), again.target) == ({threshold_hz}, target)
    if left_out:
        assert f"are left out: {left_out}" in stderr
        assert "pause (1)" in stderr.partition("still apply")[2]
    else:
        assert stderr == ""


def test_info_tells_manual_rewards_from_earned_ones_and_gives_overruns_and_alarms(tmp_path):
    overrun = [Delivery("reward", 1, "sent", 0), Delivery("reward", 1, "ended", 600 * MS)]
    inputs = {0: [Command("reward"), *overrun], 7: [Command("acknowledge")]}
    calibration = [{"pulse_ms": 100, "volume_ml": 0.1}]
    session = record(tmp_path / "s", inputs, reward={"calibration": calibration})
    facts = json.loads(bmiloop("info", session, "--json").stdout)
    n_earned = len(sql(session, "SELECT 1 FROM rewards WHERE cause = 'bmi'"))
    counts = [facts[key] for key in ("rewards", "earned_rewards", "manual_rewards", "overruns")]
    assert counts == [n_earned + 1, n_earned, 1, 1]
    assert facts["volume_ml"] == pytest.approx(n_earned * 0.08 + 0.6)
    (alarm,) = facts["alarms"]
    assert (alarm["start_s"], alarm["stop_s"], alarm["acknowledged"]) == (0, 7, True)
    stdout = bmiloop("info", session).stdout
    assert f"{n_earned} earned and 1 manual" in stdout
    assert "Alarm at 0:00, for 0:07, acknowledged: Reward 1 lasted 600 ms, not 80." in stdout
    bmiloop("verify", session)


def test_a_simulation_finishes_though_its_cap_stops_the_trials(tmp_path):
    (own := tmp_path / "p.toml").write_text(
        '[[blocks]]\nkind = "observation"\ntrials = 50\n[[blocks]]\nkind = "bmi"\ntrials = 50\n'
    )
    options = sets(SMALL | {"reward.max_count": 1, "observation.rewards_per_min": 40})
    stdout = bmiloop("simulate", own, *options, "--out", tmp_path / "s").stdout
    assert "cap reached" in stdout
    assert sql(tmp_path / "s", "SELECT ended_by, stop_ns < 5e9 FROM blocks") == [("cap", 1)] * 2


def test_a_replay_of_a_movement_block_with_no_hand_says_so_first(table, tmp_path):
    done = bmiloop("replay", table, "--protocol", "engelhard2019", "--out", tmp_path / "s")
    assert "Warning: The movement blocks have no hand" in done.stderr
    assert "There is no hand" in done.stdout
