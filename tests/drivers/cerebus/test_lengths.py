"""Each pulse's logged length against the edges of an emulated NSP, on virtual time."""

import random

import pytest

from bmiloop.drivers.cerebus.framing import SYSTEM
from bmiloop.drivers.cerebus.packets import SET_OUTPUT
from bmiloop.drivers.cerebus.pulses import PulseTimer
from bmiloop.messages import Relay
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.cerebus import Wire
from support.reference import MS, S

HOST_AHEAD_NS = 5000 * S  # of the device's clock


class Rig:
    """The device, the source and the engine's timer. Each of the last two can be frozen.

    `stamp` spoils the timestamps of echoes, as a real device might.
    """

    def __init__(self, stamp=lambda time: time, **model):
        wire = Wire(**model)
        self._nsp, self._stream, self._device_ns = wire.nsp, wire.stream, wire.now_ns
        self._stamp = stamp
        self._timer = PulseTimer(Setup("cerebus", protocol(), name="reward"), 1)
        self._datagrams, self._notes, self._rose_ns = [], [], None
        self.deliveries, self.true_ms = [], []
        self.restart_source()
        self.run(300)

    @property
    def now_ns(self):
        return self._device_ns + HOST_AHEAD_NS

    def pulse(self, number, pulse_ms=80, lost=False):
        self._send([] if lost else self._timer.set_level(high=True))
        self._timer.begin_pulse(number, pulse_ms, True, self.now_ns)

    def failsafe(self):
        self._send(self._timer.set_level(high=False))

    def stop(self):
        self._timer.stop(self.now_ns)
        self.failsafe()
        self.deliveries += self._timer.report(self.now_ns)[:-1]

    def restart_source(self):
        self._datagrams.clear()
        for listening in False, True:
            self._notes.append(self._stream.describe_outputs(listening).note)

    def run(self, n_ms, frozen=(), lost=()):
        """`frozen` may name the engine and the source; `lost`, commands, echoes and all data."""
        for _ in range(n_ms):
            if "data" not in lost:
                self._datagrams += self._transmit("echoes" in lost)
            self._nsp.take_datagrams()
            self._device_ns += MS
            self._nsp.advance(self._device_ns, arm=[0] * 7)
            if "source" not in frozen:
                self._run_source()
            if "engine" not in frozen:
                commands = self._run_engine()
                self._send([] if "commands" in lost else commands)

    def logged_ms(self):
        """The length of each pulse. It must have ended once, and after it was sent."""
        sent_ns = {d.number: d.host_ns for d in self.deliveries if d.stage == "sent"}
        ended = [d for d in self.deliveries if d.stage == "ended"]
        assert [d.number for d in ended] == list(sent_ns)
        return [(d.host_ns - sent_ns[d.number]) / MS for d in ended]

    def acknowledged(self):
        return [d.number for d in self.deliveries if d.stage == "acknowledged"]

    def _transmit(self, without_echoes):
        layout = self._nsp.layout
        for datagram in self._nsp.take_datagrams():
            for time, channel, kind, payload, _ in layout.split(datagram):
                if channel != SYSTEM:
                    continue  # with no samples, the clock is known only every 10 ms
                if kind != SET_OUTPUT:
                    yield layout.pack(time, channel, kind, payload)
                elif not without_echoes:
                    yield layout.pack(self._stamp(time), channel, kind, payload)

    def _run_source(self):
        while self._datagrams:
            self._stream.take(self._datagrams.pop(0), self.now_ns)
        self._notes += [each.note for each in self._stream.urgent if isinstance(each, Relay)]
        self._stream.urgent.clear()

    def _run_engine(self):
        commands = self._timer.poll(self.now_ns)  # on waking, a low leaves before echoes are read
        while self._notes:
            commands += self._timer.hear(self._notes.pop(0), self.now_ns)
        self.deliveries += self._timer.report(self.now_ns)[:-1]
        return commands

    def _send(self, datagrams):
        for datagram in datagrams:
            if (edge := self._nsp.obey(datagram, self._device_ns)) and edge.high:
                self._rose_ns = self._device_ns
            elif edge:
                self.true_ms.append((self._device_ns - self._rose_ns) / MS)


def undisturbed(rig):
    rig.run(60)


def engine_stalls(rig):
    rig.run(279, frozen=["engine"])


def lows_are_lost(rig):
    rig.run(100, lost=["commands"])


def supervisor_shuts_the_valve(rig):
    rig.run(280, frozen=["engine"])
    rig.failsafe()
    rig.run(1700, frozen=["engine"])


def source_stalls(rig):
    rig.run(2000, frozen=["source"])


def source_stalls_and_lows_are_lost(rig):
    rig.run(100, frozen=["source"], lost=["commands"])
    rig.run(500, frozen=["source"])


def source_is_restarted(rig):
    rig.run(2000, frozen=["source"])
    rig.restart_source()


def cable_is_pulled(rig):
    rig.run(3002, lost=["commands", "data"])


MISHAPS = {
    undisturbed: 80,
    engine_stalls: 300,
    lows_are_lost: 125,
    supervisor_shuts_the_valve: 300,
    source_stalls: 80,
    source_stalls_and_lows_are_lost: 125,
    source_is_restarted: 80,
    cable_is_pulled: 3025,
}


def suffer(rig, mishap):
    rig.pulse(1)
    rig.run(20)
    mishap(rig)
    rig.run(50)
    assert rig.true_ms == [MISHAPS[mishap]]
    return rig.logged_ms()[0] - MISHAPS[mishap]


@pytest.mark.parametrize("mishap", MISHAPS)
def test_the_logged_length_is_the_true_one(mishap):
    # After a long silence, the device's clock is believed only at its second heartbeat.
    assert 0 <= suffer(Rig(), mishap) <= (20 if mishap is cable_is_pulled else 0)


@pytest.mark.parametrize("mishap", MISHAPS)
def test_with_useless_timestamps_it_is_at_most_two_heartbeats_too_long(mishap):
    rig = Rig(stamp=lambda _: 1, model="gemini-nsp")
    rig.run(7)
    assert 0 <= suffer(rig, mishap) <= 20


def test_a_slow_clock_does_not_shorten_a_pulse_and_a_fast_one_cannot_end_it_in_the_future():
    for error_ticks, logged_ms in (-90, 80), (270, 81):
        errors = [0]
        rig = Rig(stamp=lambda time, errors=errors: time + errors[0])
        rig.pulse(1)
        rig.run(20)
        errors[0] = error_ticks
        rig.run(100)
        assert rig.logged_ms() == [logged_ms]


def test_a_pulse_that_the_supervisor_cuts_short_is_logged_short():
    rig = Rig()
    rig.pulse(1, pulse_ms=1000)
    rig.run(300, frozen=["engine"])
    rig.failsafe()
    rig.run(100, frozen=["engine"])
    rig.run(700)
    assert rig.logged_ms() == rig.true_ms == [300]


def test_the_echo_of_an_earlier_low_does_not_end_a_pulse():
    rig = Rig()
    rig.run(400, frozen=["source"])  # lows are resent, and their echoes wait
    rig.pulse(1)
    rig.run(120, frozen=["source"], lost=["commands"])
    rig.run(50)
    assert rig.logged_ms() == rig.true_ms == [121]


@pytest.mark.parametrize(("high_is_lost", "true_ms"), [(True, []), (False, [80])])
def test_a_high_with_no_echo_counts_as_asked_however_long_the_silence(high_is_lost, true_ms):
    rig = Rig()
    rig.pulse(1, lost=high_is_lost)
    rig.run(1000, lost=["echoes"])
    rig.run(20)
    assert (rig.logged_ms(), rig.true_ms, rig.acknowledged()) == ([80], true_ms, [])


def test_a_low_with_no_echo_counts_until_one_is_echoed():
    rig = Rig()
    rig.pulse(1)
    rig.run(20)
    rig.run(68, lost=["echoes"])
    rig.run(20)
    assert (rig.logged_ms(), rig.true_ms) == ([90], [80])


def test_pulses_that_begin_while_the_source_is_stalled_each_get_their_own_echoes():
    rig = Rig()
    for number, lost in enumerate([[], ["commands"], [], []], start=1):
        rig.pulse(number, lost=number == 3)
        rig.run(100, frozen=["source"], lost=lost)
        rig.run(100, frozen=["source"])
    rig.run(20)
    assert (rig.logged_ms(), rig.true_ms) == ([80, 105, 80, 80], [80, 105, 80])
    assert rig.acknowledged() == [1, 2, 4]


@pytest.mark.parametrize("mishap", [{"lost": ["commands"]}, {"frozen": ["engine"]}])
def test_two_pulses_that_run_together_share_the_time(mishap):
    rig = Rig()
    rig.pulse(1)
    rig.run(200, **mishap)
    rig.pulse(2)
    rig.run(100)
    assert (rig.logged_ms(), rig.true_ms) == ([200, 80], [280])


@pytest.mark.parametrize(
    ("after_ms", "mishap", "length_ms"),
    [
        (10, {}, 30),
        (60, {}, 80),
        (300, {"frozen": ["source"]}, 80),
        (300, {"frozen": ["engine"]}, 320),
        (900, {"lost": ["commands", "data"]}, 920),
    ],
)
def test_the_last_pulse_ends_at_the_stop_with_no_echo(after_ms, mishap, length_ms):
    rig = Rig()
    rig.pulse(1)
    rig.run(20)
    rig.run(after_ms, **mishap)
    rig.stop()
    assert rig.logged_ms() == rig.true_ms == [length_ms]


@pytest.mark.parametrize("seed", range(3))
def test_under_any_mix_of_stalls_and_lost_lows_each_length_is_true(seed):
    rng, rig = random.Random(seed), Rig()
    for number in range(1, 16):
        rig.pulse(number, rng.choice([5, 80]))
        for _ in range(3):
            frozen = [part for part in ("engine", "source") if rng.random() < 0.5]
            rig.run(rng.randrange(90), frozen, lost=rng.choice([[], ["commands"]]))
        rig.run(90, frozen=rng.choice([[], ["source"]]))
    rig.run(20)
    assert rig.logged_ms() == rig.true_ms
    assert max(rig.true_ms) > 150


def test_two_pulses_that_run_together_are_not_counted_twice_if_one_echo_ends_both():
    rig = Rig()
    rig.pulse(1)
    rig.run(200, lost=["commands"])
    rig.pulse(2, lost=True)
    rig.run(100)
    assert (rig.logged_ms(), rig.true_ms) == ([200, 80], [280])


def test_a_timestamp_far_ahead_of_the_heartbeats_is_not_believed():
    errors = [500 * 30]
    rig = Rig(stamp=lambda time: time + errors[0])
    rig.pulse(1)
    rig.run(20)
    errors[0] = 0
    rig.run(100)
    assert rig.logged_ms() == [pytest.approx(80, abs=1)]


def test_a_low_that_waits_for_its_time_does_not_end_the_pulse_that_follows_it():
    rig = Rig(stamp=lambda _: 1, model="gemini-nsp")
    rig.failsafe()
    rig.pulse(1)
    rig.run(100)
    assert 80 <= rig.logged_ms()[0] <= 100
