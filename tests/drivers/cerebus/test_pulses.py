"""The digital output's logic on virtual time, with echoes given by hand or by an emulated NSP."""

import random
import socket

import pytest

from bmiloop.codec import encode
from bmiloop.drivers.cerebus.emulator.model import ModelOptions
from bmiloop.drivers.cerebus.emulator.nsp import Nsp
from bmiloop.drivers.cerebus.notes import Echo, Outputs
from bmiloop.drivers.cerebus.output import DigitalOutput
from bmiloop.drivers.cerebus.packets import OUTPUT_LEVEL
from bmiloop.drivers.cerebus.pulses import PulseTimer
from bmiloop.errors import InputError
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.reference import MS

CHANNEL = 20  # the first digital output of an emulated NSP with two electrodes


class Output:
    """A timer and its clock. `sent` has the time in ms and the datagram of each command."""

    def __init__(self, name="reward"):
        self.timer = PulseTimer(Setup("cerebus", protocol(), name=name), 1)
        self.now_ms, self.sent, self.stages = 0, [], []

    def hear(self, note):
        self._send(self.timer.hear(encode(note), self.now_ms * MS))

    def echo(self, high, channel=CHANNEL, age_ms=0):
        self.hear(Echo(channel, high, (self.now_ms - age_ms) * MS))

    def pulse(self, number, pulse_ms, sent=True):
        self._send(self.timer.set_level(high=True))
        self.timer.begin_pulse(number, pulse_ms, sent, self.now_ms * MS)

    def wait(self, n_ms):
        for _ in range(n_ms):
            self.now_ms += 1
            self._send(self.timer.poll(self.now_ms * MS))
            *deliveries, self.health = self.timer.report(self.now_ms * MS)
            self.stages += [(delivery.number, delivery.stage) for delivery in deliveries]

    def take_levels(self):
        sent, self.sent = self.sent, []
        return [(ms, datagram[-2]) for ms, datagram in sent]

    def _send(self, datagrams):
        self.sent += [(self.now_ms, datagram) for datagram in datagrams]


@pytest.fixture
def output():
    output = Output()
    output.hear(Outputs("4.1", [(CHANNEL, True)], listening=True))
    output.echo(high=False)
    assert set(output.take_levels()) == {(0, 0)}
    return output


def test_high_is_sent_once_and_low_until_it_is_echoed(output):
    output.pulse(1, 30)
    assert output.timer.wake_ns == 30 * MS
    output.echo(high=True)
    output.echo(high=False, age_ms=1)  # of a low from before the pulse
    output.wait(42)
    assert (1, "ended") not in output.stages
    output.echo(high=False, channel=CHANNEL + 1)
    output.wait(5)
    assert output.take_levels() == [(0, 1), (30, 0), (35, 0), (40, 0), (45, 0)]
    output.echo(high=False)
    output.wait(250)
    assert output.take_levels() == [(47 + 250, 0)]
    assert output.stages == [(1, "sent"), (1, "acknowledged"), (1, "ended")]
    assert output.health.level == "ok"


def test_a_high_that_arrives_after_its_low_is_undone(output):
    output.echo(high=True)
    assert output.take_levels() == [(0, 0)]


@pytest.mark.parametrize(("sent", "stages"), [(True, [(1, "sent"), (1, "ended")]), (False, [])])
def test_a_lost_high_is_an_alarm_until_one_is_echoed(output, sent, stages):
    output.pulse(1, 5, sent)
    output.wait(50)
    output.echo(high=False)
    output.wait(1)
    assert (output.health.level, output.stages) == ("alarm", stages)
    assert "pulse 1" in output.health.text
    output.pulse(2, 5)
    output.echo(high=True)
    output.wait(1)
    assert output.health.level == "ok"


def test_half_a_second_without_an_echo_is_a_fault_until_one_comes(output):
    output.wait(250 + 500)
    assert output.health.level == "ok"
    output.wait(1)
    assert (output.health.level, "may be high" in output.health.text) == ("fault", True)
    output.echo(high=False)
    output.wait(1)
    assert output.health.level == "ok"


@pytest.mark.parametrize(("name", "hardware"), [("reward", "valve"), ("stimulation", "stimulator")])
def test_a_silent_output_says_what_to_check(name, hardware):
    output = Output(name)
    output.hear(Outputs("4.1", [(CHANNEL, True)], listening=True))
    output.wait(501)
    assert output.health.text.endswith(f"Check the {hardware} and the cable.")


def test_an_output_that_central_takes_over_is_a_fault_and_its_pulse_still_ends(output):
    output.pulse(1, 30)
    output.hear(Outputs("4.1", [(CHANNEL, False)], listening=True))
    output.wait(30)
    assert (output.health.level, "in use" in output.health.text) == ("fault", True)
    assert output.take_levels() == [(0, 1), (30, 0)]


def test_no_echo_is_expected_before_the_source_relays_them():
    output = Output()
    output.hear(Outputs("4.1", [(CHANNEL, True)], listening=False))
    output.wait(2000)
    assert (output.take_levels(), output.health.level) == ([(0, 0)], "ok")


@pytest.mark.parametrize(("outputs", "words"), [([], "gemini-nsp"), ([(153, False)], "in use")])
def test_an_output_that_cannot_be_driven_is_refused_at_the_start(outputs, words):
    with pytest.raises(InputError, match=words):
        Output().hear(Outputs("4.1", outputs, listening=False))


@pytest.mark.parametrize("seed", range(20))
def test_every_pulse_ends_low_though_commands_and_echoes_are_lost_or_reordered(output, seed):
    rng, nsp = random.Random(seed), Nsp(ModelOptions(electrodes=2), [], arm=False)
    in_flight, edges = {}, []

    def post(item):
        if rng.random() > 0.3:
            in_flight.setdefault(output.now_ms + rng.choice([1, 1, 2, 40]), []).append(item)

    for _ in range(4000):
        if output.now_ms % 500 == 0:
            assert not edges or not edges[-1].high
            output.pulse(output.now_ms + 1, 20)
        output.wait(1)
        for item in in_flight.pop(output.now_ms, []):
            if isinstance(item, Echo):
                output.hear(item)
            elif edge := nsp.obey(item, 0):
                edges.append(edge)
        while output.sent:
            post(output.sent.pop(0)[1])
        for datagram in nsp.take_datagrams():
            for *_, payload, _ in nsp.layout.split(datagram):
                channel, level = OUTPUT_LEVEL.unpack(payload)
                post(Echo(channel, bool(level), output.now_ms * MS))
    assert 0 < len(edges) <= 2 * 8
    assert [number for number, stage in output.stages if stage == "ended"] == [*range(1, 4000, 500)]
    assert not edges[-1].high


def test_a_pulse_ends_though_a_new_source_counts_time_from_elsewhere(output):
    output.pulse(1, 30)
    output.echo(high=True)
    output.hear(Outputs("4.1", [(CHANNEL, True)], listening=False))
    output.wait(30)
    output.echo(high=False, age_ms=60_000)
    output.wait(1)
    assert output.stages[-1] == (1, "ended")


def test_closing_the_device_in_mid_pulse_reports_its_end():
    with socket.socket(type=socket.SOCK_DGRAM) as nsp:
        nsp.bind(("127.0.0.1", 0))
        link = f"cerebus://127.0.0.1:{nsp.getsockname()[1]}"
        device = DigitalOutput(Setup("cerebus", protocol(), name="reward", link=link))
        device.hear(encode(Outputs("4.1", [(CHANNEL, True)], listening=True)))
        device.pulse(1, 1000)
        device.close()
    assert [delivery.stage for delivery in device.poll()[:-1]] == ["sent", "ended"]
