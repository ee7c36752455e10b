"""`bmiloop doctor` on an emulated Cerebus, with the sockets and the clock made virtual."""

import re

import pytest

from support.cerebus import VirtualEmulator, examine, output_is_high, pulses_ms
from support.cli import write_table


def test_a_sound_rig_passes_and_gives_one_pulse(plug_in, table):
    emulator = plug_in(VirtualEmulator(table))
    report = examine("--reward", "cerebus", "--pulse", "--seconds", 2)
    for words in ("protocol 4.1", "30000 Hz", "3 sorted units", "No loss", "was acknowledged"):
        assert words in report
    assert "lasted 80 ms" in report
    assert "recording to datafile001" in report and "WARNING" not in report
    assert (pulses_ms(emulator), output_is_high(emulator)) == ([80], False)


@pytest.mark.parametrize(("fault", "part"), [("loss", "loss"), ("reorder", "lateness")])
def test_loss_and_lateness_are_found(plug_in, tmp_path, fault, part):
    table = write_table(tmp_path / "spikes.csv", {"a": 200}, duration_s=10)
    plug_in(VirtualEmulator(table, **{fault: 0.2}))
    assert re.search(f"WARNING source {part}", examine("--seconds", 1.5))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [("&recording=false", "", "is not recording"), ("", "&receive_only=true", "has not said")],
)
def test_it_warns_unless_central_is_known_to_record(plug_in, table, model, options, words):
    plug_in(VirtualEmulator(table, [model]))
    assert f"WARNING source recording Central {words}" in examine("--seconds", 1.5, options=options)


def test_a_rig_that_is_not_there_fails(plug_in, table):
    plug_in(VirtualEmulator(table, loss=1))
    assert "firewall" in examine(status=1)
