"""The reward device's logic on virtual time."""

from bmiloop.drivers.lsl.samples import Heard
from bmiloop.drivers.lsl.valve import SHUT, ValveMonitor
from bmiloop.messages import Delivery, Health
from support.reference import MS


class Valve:
    """A monitor, and the receiver at its other end. `received` has (time in ms, number)."""

    def __init__(self, expects_echo=True, output="reward"):
        self.monitor = ValveMonitor(output, "valve", expects_echo)
        self.joined = self.echoes = False
        self.now_ms, self.received, self.reports, self._echoed = 0, [], [], []

    def send(self, number, pulse_ms):
        self.monitor.note_sent(number, pulse_ms, self.now_ms * MS)
        self.received.append((self.now_ms, number))
        if self.echoes:
            self._echoed.append(Heard([number], 0, self.now_ms * MS))

    def wait(self, n_ms):
        for _ in range(n_ms):
            self.now_ms += 1
            echoed, self._echoed = self._echoed, []
            self.monitor.hear(echoed, self.now_ms * MS)
            if self.monitor.poll(self.joined, self.now_ms * MS):
                self.send(SHUT, 0)
            self.reports += self.monitor.report()
        return self

    def shows(self, level, words=""):
        health = [report for report in self.reports if isinstance(report, Health)][-1]
        return health.level == level and words in health.text

    def deliveries(self):
        return [(d.output, d.number, d.stage) for d in self.reports if isinstance(d, Delivery)]


def test_pulses_are_acknowledged_and_a_mute_receiver_is_a_fault():
    valve = Valve()
    assert valve.wait(1).shows("fault", "Nobody listens")
    valve.monitor.note_unsent(1)
    valve.joined = valve.echoes = True
    assert valve.wait(2).shows("alarm", "Reward 1 may not have been given")
    valve.send(2, 60)
    assert valve.wait(1).shows("ok")
    valve.echoes = False
    valve.send(3, 70)
    assert valve.wait(1000).shows("ok")
    assert valve.wait(1).shows("fault", "does not answer")
    valve.echoes = True
    assert valve.wait(251).shows("alarm", "Reward 3")
    assert valve.deliveries() == [
        ("reward", 2, "sent"),
        ("reward", 2, "acknowledged"),
        ("reward", 3, "sent"),
    ]


def test_a_stimulator_s_faults_are_not_put_down_to_the_valve():
    light = Valve(output="stimulation")
    assert light.wait(1).shows("fault", "Start the stimulator's program.")
    light.monitor.note_unsent(1)
    light.joined = light.echoes = True
    words = "Stimulation pulse 1 may not have been given. Check the stimulator."
    assert light.wait(2).shows("alarm", words)


def test_shut_is_repeated_between_pulses_and_never_cuts_one_short():
    valve = Valve()
    valve.joined = valve.echoes = True
    valve.wait(300).send(1, 400)
    assert valve.monitor.pulse_ends_ns == 700 * MS
    assert valve.wait(900).received == [(1, SHUT), (251, SHUT), (300, 1), (950, SHUT), (1200, SHUT)]


def test_a_receiver_that_dies_between_pulses_is_found_before_the_next():
    valve = Valve()
    valve.joined = valve.echoes = True
    assert valve.wait(10).shows("ok")
    valve.echoes = False
    assert valve.wait(1250).shows("fault", "does not answer")


def test_an_echo_of_what_was_never_sent_shows_nothing():
    valve = Valve()
    valve.joined = True
    valve.monitor.hear([Heard([7], 0, 0)], 0)
    assert valve.wait(1).shows("fault", "does not answer")
    assert not valve.deliveries()


def test_a_receiver_that_never_answers_is_told_to_shut_each_time_it_joins():
    valve = Valve(expects_echo=False)
    valve.monitor.note_unsent(1)
    valve.joined = True
    assert valve.wait(2000).shows("alarm", "Reward 1")
    valve.send(2, 80)
    assert valve.wait(2000).shows("ok", "never acknowledged")
    valve.joined = False
    assert valve.wait(1).shows("fault", "Nobody listens")
    valve.joined = True
    assert valve.wait(1).received == [(1, SHUT), (2000, 2), (4002, SHUT)]
    assert valve.deliveries() == [("reward", 2, "sent")]
