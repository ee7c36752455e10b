from collections import deque
from unittest.mock import Mock

import pytest

from bmiloop.drivers.cerebus import connection, output
from bmiloop.rig import capture, doctor
from support.reference import S


class VirtualSocket:
    """Stands in for both `Receiver` and `Sender`. Time passes only while it is waited on."""

    buffer_bytes = 8 << 20

    def __init__(self, emulator, overhear=None):
        self._emulator = emulator
        self._overhear = overhear or (lambda datagram: None)
        self._waiting = deque()
        self.send = emulator.send

    def receive(self, timeout_s):
        if not self._waiting:
            self._waiting += self._emulator.step()[0]
        while self._waiting:
            self._overhear(self._waiting[0])
            yield self._waiting.popleft()

    def discard_backlog(self):
        self._waiting.clear()

    def close(self):
        pass


@pytest.fixture
def plug_in(monkeypatch):
    """Give the doctor this emulator in place of its sockets, and the emulator's time."""

    # A guardian is a process of its own, so it would send to the virtual Cerebus's address.
    monkeypatch.setattr("bmiloop.rig.valve.Guardian", Mock())

    def plug_in(emulator):
        for module in (doctor, capture, connection, output):
            monkeypatch.setattr(module, "monotonic_ns", lambda: S + emulator.now_ns)
        for module in (connection, output):
            monkeypatch.setattr(module, "Sender", lambda _: VirtualSocket(emulator))
        monkeypatch.setattr(
            connection, "Receiver", lambda *given: VirtualSocket(emulator, given[3])
        )
        return emulator

    return plug_in
