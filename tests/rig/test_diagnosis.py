"""The doctor's findings, on made-up messages."""

from pathlib import Path

import numpy as np
import pytest

from bmiloop.messages import Delivery, Gap, Health, Samples
from bmiloop.rig.diagnosis import (
    Heard,
    judge_device,
    judge_disk,
    judge_missing_device,
    judge_protocol,
    judge_pulse,
    judge_source,
)
from bmiloop.rig.pulse_train import PulseTrain
from bmiloop.rig.source import Setup
from bmiloop.units import Unit
from support.bench import protocol, spikes
from support.reference import MS, S

HAND = Samples("source", "hand", np.int64([0]), np.zeros(4, np.float32))


def heard(*messages, units=("ch1#1",), name="source", role="spikes", hardware=True):
    setup = Setup("rig://1", protocol(), name=name, role=role)
    return Heard(setup, [Unit.named(unit) for unit in units], messages, hardware)


def by_part(findings):
    return {finding.part: (finding.level, finding.text) for finding in findings}


def test_a_sound_source_has_its_sorted_units_rates_over_the_time_between_its_watermarks():
    unit = [0] * 4 + [1] * 10 + [2] * 50 + [3] * 99
    source = heard(
        Health("source", "alarm", "Starting."),
        spikes(S, [S - 1] * 7),  # before the window
        HAND,
        spikes(3 * S, [2 * S] * len(unit), unit),
        Health("source", "ok", "An NSP."),
        units=("ch1#1", "ch2#1", "ch3#1", "ch3#0"),
    )
    assert by_part(judge_source(source)) == {
        "source": ("ok", "An NSP."),
        "source loss": ("ok", "No loss was found."),
        "source signals": ("ok", "It gives: hand."),
        "source units": (
            "ok",
            "3 sorted units of 4 fire at 2.0 to 25.0 Hz, with a median of 5.0 Hz.",
        ),
        "source lateness": ("ok", "No spike came after its guard."),
    }


@pytest.mark.parametrize("messages", [[], [spikes(S)], [spikes(S), spikes(S)]])
def test_a_source_whose_clock_does_not_move_is_a_problem(messages):
    assert by_part(judge_source(heard(*messages))) == {
        "source": ("fault", "rig://1 sends no data. Check that it runs.")
    }


@pytest.mark.parametrize(("units", "times_ns"), [((), []), (("ch1#0", "ch1#1"), [1, 2])])
def test_no_firing_of_any_sorted_unit_is_a_warning(units, times_ns):
    source = heard(spikes(0), spikes(S, times_ns), units=units)
    level, text = by_part(judge_source(source))["source units"]
    assert level == "alarm"
    assert text.startswith(f"No sorted unit fired ({len(times_ns)} spikes).")


def test_gaps_are_counted_and_a_hand_s_source_needs_no_units():
    gaps = [Gap("hand", n, n + 1, f"packets were lost ({n} or more so far)") for n in (9, 10)]
    (finding,) = judge_source(heard(spikes(0), *gaps, spikes(S), name="hand", role="hand"))
    assert (finding.part, finding.level) == ("hand loss", "alarm")
    assert finding.text.startswith("2 gaps: packets were lost (10 or more so far). Check the cable")


@pytest.mark.parametrize(
    ("reason", "hardware"),
    [
        ("an artefact reached many channels", True),
        ("all channels were flat or zero", True),
        ("acquisition was restarted", True),
        ("SpikeGLX lost samples", True),  # between the probe and SpikeGLX
        ("samples were lost", False),  # when the file was recorded
    ],
)
def test_a_gap_that_is_not_the_network_s_gets_no_advice_on_the_network(reason, hardware):
    source = heard(spikes(0), Gap("source", 0, 1, reason), spikes(S), hardware=hardware)
    findings = by_part(judge_source(source))
    text = f"1 gap: {reason}. A window that has a gap earns nothing."
    assert findings["source gaps"] == ("alarm", text)
    assert "source loss" not in findings


def test_the_last_cause_of_a_gap_does_not_hide_the_others():
    reasons = "datagrams were garbled", "clock reset", "nothing came for 1 s", "an artefact came"
    gaps = (Gap("source", 0, 1, reason) for reason in reasons)
    findings = by_part(judge_source(heard(spikes(0), *gaps, spikes(S))))
    assert findings["source loss"][1].startswith("2 gaps: datagrams were garbled; nothing came")
    assert findings["source gaps"][1].startswith("2 gaps: clock reset; an artefact came.")


def test_voltage_with_no_templates_has_its_unsorted_units_described_and_none_to_draw():
    names = [f"ch{channel}#0" for channel in range(384)]
    source = heard(spikes(0), spikes(S, [1] * 384, range(384)), units=names)
    level, text = by_part(judge_source(source))["source units"]
    assert level == "ok" and text.startswith("384 unsorted units of 384 fire at 1.0 to 1.0 Hz")
    (finding,) = judge_protocol(protocol(target="random"), [source])
    assert finding.level == "fault" and "--set target=ch0#0" in finding.text


def test_many_bad_electrodes_are_one_short_finding_and_no_loss():
    gaps = [Gap("source", 0, 1, f"ch{n} was flat", f"ch{n}") for n in range(384)]
    findings = by_part(judge_source(heard(spikes(0), *gaps, spikes(S))))
    level, text = findings["source electrodes"]
    assert (findings["source loss"][0], level) == ("ok", "alarm")
    assert "ch7 and 376 more; last, ch383 was flat" in text


def test_a_spike_is_late_behind_the_highest_watermark_so_far():
    batches = spikes(0), spikes(S), spikes(S - 9 * MS), spikes(2 * S, [S - 2500_000, S - 1, S])
    level, text = by_part(judge_source(heard(*batches)))["source lateness"]
    assert level == "alarm"
    assert text.startswith("2 of 3 spikes came after their guard, by up to 2.5 ms.")


@pytest.mark.parametrize(
    ("second_role", "found", "not_found"),
    [("spikes", "hub1/ch1#1", "ch1#1"), ("hand", "ch1#1", "hub1/ch1#1")],
)
def test_a_target_is_named_with_its_source_only_if_several_give_spikes(
    second_role, found, not_found
):
    sources = heard(name="hub1"), heard(name="hub2", role=second_role)
    assert list(judge_protocol(protocol(target=found), sources)) == []
    (finding,) = judge_protocol(protocol(target=not_found), sources)
    assert (finding.part, finding.level) == ("target", "fault")
    assert found in finding.text


def test_movement_blocks_need_a_hand():
    moving = protocol(target="ch1#1", blocks=[{"kind": "movement"}])
    assert by_part(judge_protocol(moving, [heard()]))["hand"][0] == "alarm"
    assert list(judge_protocol(moving, [heard(HAND)])) == []


def test_a_device_answers_unless_it_says_otherwise():
    valve = Setup("valve://", protocol(), name="reward")
    assert by_part(judge_device(valve, [])) == {"reward": ("ok", "valve:// answers.")}
    fault = Health("reward", "fault", "It does not answer.")
    assert judge_device(valve, [fault]) == [fault]


@pytest.mark.parametrize(
    ("stages_ms", "level", "words"),
    [
        ({}, "alarm", "not acknowledged"),
        ({"acknowledged": 1}, "ok", "within 1.0 ms."),
        ({"acknowledged": 1, "ended": 81}, "ok", "lasted 81 ms."),
        ({"acknowledged": 1, "ended": 103}, "alarm", "lasted 103 ms, not 80."),
        ({"acknowledged": 1, "ended": 60}, "alarm", "lasted 60 ms, not 80."),
    ],
)
def test_a_test_pulse_must_be_acknowledged_and_as_long_as_asked(stages_ms, level, words):
    train = PulseTrain.of_pulses(1, 80)
    train.hear(Delivery("reward", 1, s, S + ms * MS) for s, ms in {"sent": 0, **stages_ms}.items())
    finding = judge_pulse(train)
    assert finding.level == level and words in finding.text


@pytest.mark.parametrize(
    ("name", "pulsed", "levels"),
    [("reward", False, ["ok"]), ("reward", True, ["alarm"]), ("stimulation", False, [])],
)
def test_an_output_with_no_device_is_pointed_out_if_it_would_be_used(name, pulsed, levels):
    findings = judge_missing_device(Setup("none", protocol(), name=name), pulsed)
    assert [finding.level for finding in findings] == levels


@pytest.mark.parametrize(
    ("free_gb", "is_writable", "level"),
    [(2, True, "ok"), (1.9, True, "alarm"), (9, False, "fault")],
)
def test_the_disk_needs_room_and_rights(free_gb, is_writable, level):
    assert judge_disk(Path("data"), free_gb, is_writable).level == level
