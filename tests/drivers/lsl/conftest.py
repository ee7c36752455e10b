import os
import time
from pathlib import Path
from uuid import uuid4

import pylsl
import pytest

from bmiloop.drivers.lsl import search
from bmiloop.drivers.lsl.source import LslSource
from bmiloop.protocol import load_protocol
from bmiloop.rig.source import Setup

# liblsl reads this at its first use in each process, so it is set before any test runs.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))


@pytest.fixture(scope="session", autouse=True)
def confined():
    """liblsl falls back to multicast on a bad file. The session id shows that it took ours."""
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("confined", source_id="confined"))
    assert outlet.get_info().session_id() == "bmiloop-tests"


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(search, "_ROUND_S", 0.2)


@pytest.fixture
def name():
    """A stream name that no other test has."""
    return f"test-{uuid4().hex[:8]}"


class Probe:
    """A source in this process, and all that it has sent."""

    def __init__(self, address, settings, role):
        protocol = load_protocol("bmi-only", settings)
        self.source = LslSource(Setup(address, protocol, role=role))
        self.messages = []

    def read_until(self, condition, timeout_s=10):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, self.messages[-20:]
            self.messages += self.source.read()

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]


@pytest.fixture
def open_probe():
    probes = []

    def open_one(address, settings=None, role="spikes"):
        probes.append(probe := Probe(address, settings or {}, role))
        return probe

    yield open_one
    for probe in probes:
        probe.source.close()
