"""The digital output, against a bare socket and with echoes given by hand."""

import socket
import time
from contextlib import closing, suppress

import pytest

from bmiloop.codec import encode
from bmiloop.drivers.cerebus.notes import Echo, Outputs
from bmiloop.drivers.cerebus.output import DigitalOutput
from bmiloop.errors import InputError
from bmiloop.rig.source import Setup
from support.bench import protocol


class Rig:
    def __init__(self, nsp, address="cerebus"):
        self._nsp = nsp
        link = "cerebus://{}:{}".format(*nsp.getsockname())
        self.device = DigitalOutput(Setup(address, protocol(), name="reward", link=link))
        self.stages = []

    def hear(self, note):
        self.device.hear(encode(note))

    def levels_sent_in(self, seconds):
        deadline, levels, over = time.monotonic() + seconds, [], False
        while not over:
            over = time.monotonic() >= deadline  # the last poll follows it, even after a stall
            *deliveries, self.health = self.device.poll()
            self.stages += [(delivery.number, delivery.stage) for delivery in deliveries]
            with suppress(TimeoutError):
                while True:
                    levels.append(self._nsp.recv(100)[-2])
        return levels


@pytest.fixture
def nsp():
    with socket.socket(type=socket.SOCK_DGRAM) as nsp:
        nsp.bind(("127.0.0.1", 0))
        nsp.settimeout(0.001)
        yield nsp


@pytest.fixture
def rig(nsp):
    rig = Rig(nsp)
    with closing(rig.device):
        rig.hear(Outputs("4.1", [(153, True)], listening=True))
        rig.hear(Echo(153, False))
        assert set(rig.levels_sent_in(0.02)) == {0}
        yield rig


def test_high_is_sent_once_and_low_until_it_is_echoed(rig):
    rig.device.pulse(1, 30)
    rig.hear(Echo(153, True))
    high, *lows = rig.levels_sent_in(0.2)
    assert (high, set(lows)) == (1, {0})
    assert len(lows) > 3
    rig.hear(Echo(153, False))
    assert rig.levels_sent_in(0.02) == []
    assert (rig.stages, rig.health.level) == ([(1, "sent"), (1, "acknowledged")], "ok")


def test_a_high_that_arrives_after_its_low_is_undone(rig):
    rig.hear(Echo(153, True))
    assert rig.levels_sent_in(0.02)[0] == 0


def test_a_lost_high_is_an_alarm_and_a_dead_device_a_fault(rig):
    rig.device.pulse(1, 5)
    rig.levels_sent_in(0.05)
    rig.hear(Echo(153, False))
    rig.levels_sent_in(0.01)
    assert (rig.health.level, rig.stages) == ("alarm", [(1, "sent")])
    rig.levels_sent_in(1)
    assert rig.health.level == "fault"


def test_closing_ends_a_pulse(rig):
    rig.device.pulse(1, 5000)
    rig.device.close()
    assert rig.levels_sent_in(0.02) == [1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(("outputs", "words"), [([], "gemini-nsp"), ([(153, False)], "in use")])
def test_an_output_that_cannot_be_driven_is_refused_at_the_start(nsp, outputs, words):
    with pytest.raises(InputError, match=words):
        Rig(nsp).hear(Outputs("4.1", outputs, listening=False))


def test_an_output_named_on_the_source_is_refused_rather_than_ignored():
    setup = Setup("cerebus", protocol(), name="reward", link="cerebus://127.0.0.1:1?output=2")
    with pytest.raises(InputError, match=r"cerebus\?output=2"):
        DigitalOutput(setup)
