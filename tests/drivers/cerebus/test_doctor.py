"""`bmiloop doctor` on an emulated Cerebus, with the sockets and the clock made virtual."""

import re
import time
from collections import deque

import pytest

from bmiloop.drivers.cerebus import output, source
from bmiloop.rig import doctor
from support.cerebus import ADDRESS, VirtualEmulator, output_is_high, pulses_ms
from support.cli import bmiloop, write_table
from support.reference import S


class VirtualSocket:
    """Stands in for both `Receiver` and `Sender`. Time passes only while it is waited on."""

    buffer_bytes = 8 << 20

    def __init__(self, emulator):
        self._emulator = emulator
        self._waiting = deque()
        self.send = emulator.send

    def receive(self, timeout_s):
        if not self._waiting:
            self._waiting += self._emulator.step()[0]
        while self._waiting:
            yield self._waiting.popleft()

    def discard_backlog(self):
        self._waiting.clear()

    def close(self):
        pass


@pytest.fixture
def plug_in(monkeypatch):
    def plug_in(emulator):
        stand_ins = [
            (time.monotonic_ns, lambda: S + emulator.now_ns),
            (time.monotonic, lambda: 1 + emulator.now_ns / S),
            (source.Receiver, lambda *_: VirtualSocket(emulator)),
            (source.Sender, lambda *_: VirtualSocket(emulator)),
        ]
        for module in (doctor, source, output):
            for name, value in list(vars(module).items()):
                for real, stand_in in stand_ins:
                    if value is real:
                        monkeypatch.setattr(module, name, stand_in)
        return emulator

    return plug_in


def examine(*words, status=0):
    return " ".join(bmiloop("doctor", "--source", ADDRESS, *words, status=status).stdout.split())


def test_a_sound_rig_passes_and_gives_one_pulse(plug_in, table):
    emulator = plug_in(VirtualEmulator(table))
    report = examine("--reward", "cerebus", "--pulse", "--seconds", 2)
    for words in ("protocol 4.1", "30000 Hz", "3 sorted units", "No loss", "was acknowledged"):
        assert words in report
    assert "lasted 80 ms" in report
    assert (pulses_ms(emulator), output_is_high(emulator)) == ([80], False)


@pytest.mark.parametrize(("fault", "part"), [("loss", "loss"), ("reorder", "lateness")])
def test_loss_and_lateness_are_found(plug_in, tmp_path, fault, part):
    table = write_table(tmp_path / "spikes.csv", {"a": 200}, duration_s=10)
    plug_in(VirtualEmulator(table, **{fault: 0.2}))
    assert re.search(f"WARNING source {part}", examine("--seconds", 1.5))


def test_a_rig_that_is_not_there_fails(plug_in, table):
    plug_in(VirtualEmulator(table, loss=1))
    assert "firewall" in examine(status=1)
