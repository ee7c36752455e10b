"""The source's logic against the emulator, on virtual time."""

import numpy as np
import pytest

from bmiloop.rig.emulation import Episode, Faults
from support.ramp import Ramp, ramp
from support.reference import MS, S
from support.spikeglx import GUARD, VirtualRig


def assert_true_samples(rig, shift=0):
    """Each is the source's own, under its own number."""
    for first, counts, offset_ns, *_ in rig.voltage:
        wanted = ramp(first + (shift if offset_ns else 0), len(counts), 3)
        assert np.array_equal(counts[:, :3], wanted)


@pytest.mark.parametrize(("layout", "n_columns"), [("np1", 4), ("np2", 4), ("quad", 7)])
def test_every_sample_comes_once_with_no_field_potential(layout, n_columns):
    rig = VirtualRig(layout=layout).run_until(0.3)
    assert_true_samples(rig)
    assert {voltage.counts.shape[1] for voltage in rig.voltage} == {n_columns}
    assert (rig.gaps, rig.levels) == ([], ["ok"])


@pytest.mark.parametrize(("step_ms", "slice_ms"), [(100, 10), (25, 5), (1, 1)])
def test_about_one_fetch_brings_each_slice_as_soon_as_the_watermark_can_pass_it(step_ms, slice_ms):
    rig = VirtualRig(Ramp(rate_hz=30_000.061088), step_ms=step_ms).run_until(0.3)
    slices = []
    for came_ns, voltage in rig.given:
        watermark_ns = rig.probe.time_ns(voltage.first_sample + len(voltage.counts) - GUARD)
        slices.append(watermark_ns // (slice_ms * MS))
        assert came_ns - rig.probe.time_ns(GUARD) - slices[-1] * slice_ms * MS < 0.2 * MS
    assert set(np.diff(slices)) == {1}
    assert len(slices) >= 299 // slice_ms
    assert sum(line.startswith("FETCH") for line in rig.asked) <= 1.1 * len(slices) + 1


def test_a_probe_that_starts_late_is_not_asked_too_early_ever_after():
    rig = VirtualRig(starts_after_ns=8 * MS)
    assert sum(line.startswith("FETCH") for line in rig.run_until(0.3).asked) < 35


def test_zeros_that_are_flagged_are_left_out_and_an_alarm_stands_while_they_last():
    rig = VirtualRig(faults=Faults(silence=Episode(0.1, 0.4))).run_until(0.3)
    assert rig.voltage[-1].first_sample + len(rig.voltage[-1].counts) == 3000
    assert rig.levels == ["ok", "alarm"]
    rig.run_until(10.4)
    assert_true_samples(rig)
    assert (rig.gaps, rig.levels) == ([(100, 500, "SpikeGLX lost samples")], ["ok", "alarm"])
    assert rig.run_until(10.6).levels == ["ok", "alarm", "ok"]


@pytest.mark.parametrize("bit", range(16))
def test_each_error_bit_of_any_status_word_makes_a_gap(bit):
    rig = VirtualRig(layout="quad").run_until(0.02)
    row = np.uint16([1, 2, 3, 0, 0, 1 << bit, 0]).astype("<u2").tobytes()
    rig.instead = {"FETCH": b"BINARY_DATA 7 1 uint64(0)\n" + row + b"OK\n"}
    rig.client.hear(rig.ask(rig.client.request.line))
    rig.instead = {}
    assert len(rig.run_until(0.05).gaps) == (bit in (2, 3, 4, 5, 7, 11))


def test_frequent_losses_leave_only_true_samples():
    rig = VirtualRig(faults=Faults(loss=0.3, reorder=0.1)).run_until(0.5)
    assert_true_samples(rig)
    assert len(rig.gaps) > 3


@pytest.mark.parametrize(
    ("frozen_s", "history_s", "reason"),
    [(0.5, 2, None), (0.5, 0.2, "no longer had"), (1.5, 2, "too far behind"), (9, 2, "no longer")],
)
def test_a_short_stall_is_made_up_and_a_long_one_is_a_gap(frozen_s, history_s, reason):
    rig = VirtualRig(history_s=history_s).run_until(0.1)
    rig.wait(frozen_s * S)
    rig.run_until(frozen_s + 0.2)
    assert_true_samples(rig)
    assert not any(voltage.offset_ns for voltage in rig.voltage)
    if reason:
        ((start_ms, stop_ms, why),) = rig.gaps
        assert stop_ms - start_ms == pytest.approx(frozen_s * 1000, abs=15)
        assert reason in why and reason in rig.said_of("server")[-1][1]
    else:
        assert (rig.gaps, rig.levels) == ([], ["ok"])
        assert [each.level for each in rig.status.advise()] == ["alarm"]


def test_a_client_that_never_catches_up_skips_ahead_though_it_is_never_far_behind():
    rig = VirtualRig().run_until(0.1)
    while rig.now_ns < rig.began_ns + 1.5 * S:
        rig.wait(26 * MS)  # for each 25 that it can fetch
        while not rig.client.request.line.startswith("FETCH"):
            rig.client.hear(rig.ask(rig.client.request.line))
        rig.client.hear(rig.ask(rig.client.request.line))
    assert "too far behind" in rig.run_until(1.6).gaps[0][2]


def test_a_probe_that_sends_nothing_has_an_alarm_and_its_backlog_is_skipped():
    rig = VirtualRig(faults=Faults(delay=Episode(0.1, 1.5))).run_until(1.5)
    assert "sends no samples" in rig.said_of("server")[-1][1]
    assert "too far behind" in rig.run_until(1.7).gaps[0][2]
    assert not rig.voltage[-1].offset_ns


@pytest.mark.parametrize(
    "frozen_s",
    [0, 1.1, 3],
    ids=["the stop is seen", "the old number is in the future", "the new run has passed it"],
)
def test_two_runs_are_never_joined_and_the_break_lasts_as_long_as_it_did(frozen_s):
    rig = VirtualRig(faults=Faults(reset_s=0.35), history_s=8).run_until(0.3)
    rig.wait(frozen_s * S)
    rig.run_until(frozen_s + 1.7)
    assert_true_samples(rig, shift=40_500)
    ((_, _, why),) = rig.gaps
    assert why == "SpikeGLX began a new run"
    # It began at 1.35 s, which is no whole step.
    assert rig.voltage[-1].offset_ns == 1400 * MS
    assert rig.said_of("clock")[-1][1].endswith("time is sample / 30000.000000 Hz + 1.4 s.")
    assert [text for _, text in rig.said_of("recording")][-1].endswith("from sample 0.")


def test_an_empty_reply_is_followed_by_the_count_which_shows_a_new_run():
    rig = VirtualRig().run_until(0.3)
    rig.instead = {
        "FETCH": b"BINARY_DATA 769 0 uint64(0)\nOK\n",
        "GETSTREAMSAMPLECOUNT": b"5\nOK\n",
    }
    rig.run_until(0.32)
    assert "From sample 5 of" in rig.said_of("clock")[-1][1]


def test_an_old_version_s_error_for_no_data_never_comes_five_times_in_a_row():
    rig = VirtualRig(faults=Faults(delay=Episode(0.1, 0.2)), version=20220101).run_until(0.5)
    assert (rig.gaps, rig.levels) == ([], ["ok"])
    assert "Install SpikeGLX 20250325" in rig.status.advise()[-1].text


def test_an_unknown_error_is_shown_and_is_not_provoked_again_at_once():
    rig = VirtualRig().run_until(0.1)
    rig.instead = {"FETCH": b"ERROR FETCH: Low mem.\n"}
    n_before = len(rig.asked)
    assert "Low mem" in rig.run_until(3).said_of("server")[-1][1]
    assert sum(line.startswith("FETCH") for line in rig.asked[n_before:]) == 3
    rig.instead = {}
    assert len(rig.run_until(4.5).gaps) == 1


@pytest.mark.parametrize(
    "answer", [b"OK\n", b"BINARY_DATA 1 1 uint64(0)\n\0\0OK\n"], ids=["text", "other channels"]
)
def test_samples_that_were_not_asked_for_are_never_used(answer):
    rig = VirtualRig().run_until(0.1)
    rig.instead = {"FETCH": answer}
    rig.run_until(0.2)
    rig.instead = {}
    assert "connection" in rig.run_until(0.6).gaps[0][2]
    assert_true_samples(rig)


def test_after_a_lost_link_the_same_run_keeps_its_times():
    rig = VirtualRig().run_until(0.1)
    rig.cut(for_s=2)
    ((_, stop_ms, why),) = rig.run_until(2.3).gaps
    assert (round(stop_ms, -2), why) == (2100, "the connection to SpikeGLX was lost")
    assert_true_samples(rig)
    assert "The connection is lost: it hung up" in rig.said_of("server")[1][1]
    assert len(rig.said_of("clock")) == 1


@pytest.mark.parametrize(
    ("verb", "answer", "what"),
    [
        ("GETSTREAMSN", b"77 0", "serial number"),
        ("GETSTREAMSAMPLERATE", b"30000.1", "sampling rate"),
        ("GETSTREAMI16TOVOLTS 2 0 2", b"1e-6", "gain"),
        ("GETSTREAMACQCHANS", b"3 3 1", "number of channels"),
        ("GETGEOMMAP", b"ch1_z=9", "choice of electrodes"),
    ],
)
def test_another_probe_is_a_fault_until_the_first_is_back(verb, answer, what):
    rig = VirtualRig().run_until(0.1)
    rig.instead = {verb: answer + b"\nOK\n"}
    if verb != "GETGEOMMAP":  # Electrodes can be switched within a run.
        rig.cut()
    n_given = len(rig.run_until(1.1).given)
    level, text = rig.run_until(3).said_of("server")[-1]
    assert (level, len(rig.given)) == ("fault", n_given) and f"probe's {what} has changed" in text
    rig.instead = {}
    assert len(rig.run_until(4.5).gaps) == 1 and rig.levels[-1] == "alarm"


def test_each_change_of_the_recording_is_logged_and_the_doctor_wants_one():
    rig = VirtualRig(saving=False).run_until(0.1)
    assert "enable recording" in rig.status.advise()[-1].text
    rig.instead = {"ISSAVING": b"1\nOK\n", "GETSTREAMFILESTART": b"4321\nOK\n"}
    assert rig.run_until(2.2).said_of("recording") == [
        ("ok", 'SpikeGLX is not saving the run "emulated".'),
        ("ok", 'SpikeGLX is saving the run "emulated" from sample 4321.'),
    ]
    assert [each.level for each in rig.status.advise()] == ["ok"]
