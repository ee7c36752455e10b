"""The sockets, and the output around them, on loopback."""

import socket
from contextlib import closing

import pytest

from bmiloop.codec import encode
from bmiloop.drivers.cerebus.notes import Outputs
from bmiloop.drivers.cerebus.output import DigitalOutput
from bmiloop.drivers.cerebus.sockets import Receiver
from bmiloop.errors import BmiloopError, InputError
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cli import bmiloop


@pytest.fixture
def nsp():
    with socket.socket(type=socket.SOCK_DGRAM) as nsp:
        nsp.bind(("127.0.0.1", 0))
        nsp.settimeout(60)
        yield nsp


def test_closing_ends_a_pulse(nsp):
    link = "cerebus://{}:{}".format(*nsp.getsockname())
    with closing(DigitalOutput(Setup("cerebus", protocol(), name="reward", link=link))) as device:
        device.hear(encode(Outputs("4.1", [(153, True)], listening=False)))
        device.pulse(1, 3_600_000)
        sent, _ = device.poll()
        assert (sent.stage, device.wake_ns) == ("sent", sent.host_ns + 3600 * 10**9)
    assert [nsp.recv(100)[-2] for _ in range(7)] == [0, 1, 0, 0, 0, 0, 0]


def test_a_port_that_another_program_has_is_not_shared(nsp):
    with pytest.raises(BmiloopError, match="use a second PC if that is Central"):
        Receiver(nsp.getsockname(), "127.0.0.1", 1 << 20)


@pytest.mark.parametrize(
    ("options", "words"),
    [("output=2", r"cerebus\?output=2"), ("receive_only=true", "cannot drive")],
)
def test_a_link_that_does_not_suit_the_output_is_refused(options, words):
    setup = Setup("cerebus", protocol(), name="reward", link=f"cerebus://127.0.0.1:1?{options}")
    with pytest.raises(InputError, match=words):
        DigitalOutput(setup)


def test_one_output_cannot_be_both_valve_and_stimulator(nsp):
    address = "cerebus://{}:{}".format(*nsp.getsockname())
    both = "--source", address, "--reward", "cerebus", "--stimulator", address
    assert "one output" in bmiloop("run", "silencing", *both, status=2).stderr
