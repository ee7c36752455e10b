"""The sockets, and the output around them, on loopback."""

import errno
import socket
from contextlib import closing

import pytest

from bmiloop.codec import encode
from bmiloop.drivers.cerebus.emulator.port import Port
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


class MacSocket(socket.socket):
    """macOS sends no datagram beyond its send buffer, and refuses a buffer beyond its limit."""

    send_bytes, receive_bytes = 9216, 786_896

    def setsockopt(self, level, option, value):
        if value > 7 << 20:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        if name := {socket.SO_SNDBUF: "send_bytes", socket.SO_RCVBUF: "receive_bytes"}.get(option):
            setattr(self, name, value)

    def sendto(self, datagram, address):
        if len(datagram) > min(self.send_bytes, 65_507):
            raise OSError(errno.EMSGSIZE, "Message too long")
        self.last_sent = datagram


def test_on_macos_the_emulator_s_settings_leave_and_the_receive_buffer_grows(monkeypatch):
    monkeypatch.setattr(socket, "socket", MacSocket)
    here, said = ("127.0.0.1", 0), []
    with closing(Port(here, here, said.append)) as port:
        port.send([bytes(58_080), bytes(70_000), bytes(70_000)])
    assert len(port.socket.last_sent) == 58_080
    assert said == ["Cannot send 70000 bytes: Message too long."]
    with closing(Receiver(here, "127.0.0.1", 8 << 20)) as receiver:
        assert receiver._socket.receive_bytes == 4 << 20
