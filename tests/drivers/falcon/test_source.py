"""The source and the emulator over ZeroMQ on loopback."""

import socket
from contextlib import closing

import numpy as np
import pytest

from bmiloop.detection.voltage import Voltage
from bmiloop.drivers.falcon import source
from bmiloop.errors import BmiloopError, InputError
from bmiloop.rig.addresses import open_source
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import bmiloop, sets, sql, wait_until
from support.openephys import Plugin, ServedPlugin
from support.ramp import ramp


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"falcon://127.0.0.1:{probe.getsockname()[1]}"


def connect(address):
    return open_source(Setup(address, protocol(), wants_voltage=True))


def test_the_other_plugin_s_port_is_named(monkeypatch):
    monkeypatch.setattr(source, "_FIRST_WAIT_MS", 60_000)
    with (
        closing(ServedPlugin(Plugin({}))) as served,
        pytest.raises(InputError, match="ZMQ Interface"),
    ):
        connect(f"falcon://127.0.0.1:{served.port}")


def test_a_port_with_no_data_and_a_bad_host_are_named(monkeypatch):
    monkeypatch.setattr(source, "_FIRST_WAIT_MS", 10)
    with (
        closing(ServedPlugin(Plugin({}))) as served,
        pytest.raises(BmiloopError, match="Nothing comes"),
    ):
        connect(f"falcon://127.0.0.1:{served.port + 2}")
    with pytest.raises(InputError, match="cannot be connected to"):
        connect("falcon://not a host")


@pytest.mark.long
def test_a_file_comes_through_unchanged_and_again_from_a_new_emulator(start_emulator, tmp_path):
    ramp(0, 30_000 * 300, 2).tofile(path := tmp_path / "ramp.bin")
    address, layout = free_address(), sets({"raw.channels": 2, "raw.rate_hz": 30_000})
    words = "falcon", "--source", path, "--address", address, *layout
    emulator = start_emulator(*words)

    def next_voltage(is_wanted):
        found = (item for item in opened.read_voltage() if isinstance(item, Voltage))
        return next(filter(is_wanted, found), None)

    with closing(connect(address)) as opened:
        # A run that is replaced within its first second looks like one that lost a few messages.
        before = wait_until(lambda: next_voltage(lambda voltage: voltage.first_sample > 60_000))
        emulator.stop()
        start_emulator(*words)
        after = wait_until(lambda: next_voltage(lambda voltage: voltage.offset_ns))
    for voltage in (before, after):
        assert np.array_equal(voltage.counts, ramp(voltage.first_sample, 640, 2))


@pytest.mark.long
def test_a_session_runs_on_the_emulator_and_logs_its_restart(start_emulator, start_run, table):
    address = free_address()
    emulator = start_emulator("falcon", "--source", table, "--address", address)
    target = sets({"target": "ch2#0", "threshold_hz": 20})
    report = " ".join(
        bmiloop("doctor", "--source", address, "--seconds", 2, *target).stdout.split()
    )
    assert "3 are taken as electrodes" in report
    run = start_run("bmi-only", "--source", address, *target)
    wait_until(lambda: sql(run.folder, "SELECT * FROM rewards"))
    emulator.stop()
    start_emulator("falcon", "--source", table, "--address", address)
    wait_until(lambda: sql(run.folder, "SELECT * FROM gaps WHERE reason LIKE '%offset is now%'"))
    run.stop()
