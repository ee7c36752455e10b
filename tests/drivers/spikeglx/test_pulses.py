"""An output's logic, with each answer given by hand."""

import pytest

from bmiloop.drivers.spikeglx.pulses import LineTimer, set_line
from bmiloop.drivers.spikeglx.wire import LinkError, Reply
from bmiloop.errors import InputError
from bmiloop.rig.addresses import wire_up
from support.reference import MS

LOW = "NIDOSET Dev1/port0/line5 0"


class Output:
    def __init__(self):
        self.timer, self.stages = LineTimer("reward", "Dev1/port0/line5", "It works.", 0), []

    def pulse(self, at_ms, number=1, sent=True):
        self.timer.begin_pulse(number, 80, sent, at_ms * MS)

    def poll(self, at_ms):
        return [request.line for request in self.timer.poll(at_ms * MS)]

    def answer(self, at_ms, error=""):
        self.timer.hear(Reply(at_ms * MS, error=error))

    def level(self, at_ms):
        *deliveries, health = self.timer.report(at_ms * MS)
        self.stages += [(each.number, each.stage, each.host_ns / MS) for each in deliveries]
        return health.level


@pytest.fixture
def output():
    """With pulse 1 sent at 10 ms, and acknowledged."""
    output = Output()
    output.pulse(10)
    output.answer(12)
    return output


@pytest.mark.parametrize("line", [0, 5, 7, 8, 31])
def test_the_mask_has_the_line_s_own_bit(line):
    assert int(set_line(f"Dev1/port0/line{line}", high=True).line.split()[-1]) >> line & 1


def test_a_pulse_ends_on_time_and_then_the_link_is_kept_alive(output):
    assert output.timer.wake_ns(12 * MS) == 90 * MS
    assert (output.poll(89), output.poll(90)) == ([], [LOW])
    output.answer(92)
    assert (output.poll(339), output.poll(340), output.level(340)) == ([], ["NOOP"], "ok")
    assert output.stages == [(1, "sent", 10), (1, "acknowledged", 12), (1, "ended", 90)]


def test_a_silent_server_is_a_fault_and_the_pulse_counts_until_it_answers(output):
    output.poll(90)
    assert (output.level(590), output.poll(591), output.level(591)) == ("ok", [], "fault")
    output.answer(700)
    assert (output.level(700), output.stages[-1]) == ("ok", (1, "ended", 700))


def test_a_server_that_stays_silent_is_hung_up_on_and_gets_a_low_first_of_all(output):
    output.poll(90)
    with pytest.raises(LinkError):
        output.poll(1091)
    output.timer.lose_link("it does not answer", 1091 * MS)
    output.pulse(1100, number=2, sent=False)
    assert (output.poll(1600), output.level(1600)) == ([LOW, "NOOP"], "fault")
    output.answer(1601)
    assert (output.level(1601), output.stages[2:]) == ("alarm", [(1, "ended", 1601)])


def test_a_link_that_is_lost_in_a_pulse_cuts_it_short(output):
    output.timer.lose_link("it hung up", 20 * MS)
    assert (output.level(20), output.poll(25)) == ("fault", [LOW, "NOOP"])
    output.answer(26)
    assert (output.level(26), output.stages[-1]) == ("ok", (1, "ended", 26))


def test_a_low_that_fails_is_sent_until_it_works_and_never_three_times_in_a_row(output):
    sent = []
    for at_ms in range(90, 3000):
        for line in output.poll(at_ms):
            sent.append(line)
            output.answer(at_ms, "NIDOSET: DAQmx error" if line == LOW and at_ms < 2000 else "")
        if at_ms < 2000:
            assert output.level(at_ms) == "fault"
    assert 8 < sent.count(LOW) < 15 and [LOW] * 3 not in [sent[n : n + 3] for n in range(30)]
    assert output.level(3000) == "ok" and 2000 <= output.stages[-1][2] <= 2500


def test_a_stimulator_s_line_that_may_be_high_is_not_taken_for_the_valve_s():
    timer = LineTimer("stimulation", "Dev1/port0/line6", "It works.", 0)
    timer.lose_link("it hung up", 0)
    assert timer.report(0)[-1].text.endswith("Check the stimulator.")


def test_a_high_that_fails_is_an_alarm_and_still_gets_its_low():
    output = Output()
    output.pulse(10)
    output.answer(12, "NIDOSET: DAQmx error")
    assert (output.level(12), output.poll(90)) == ("alarm", [LOW])
    assert output.stages == [(1, "sent", 10)]


def test_an_earlier_low_s_answer_does_not_end_the_next_pulse(output):
    output.poll(90)
    output.pulse(91, number=2)
    output.answer(92)
    output.pulse(100, number=3)  # with no low between
    output.timer.stop(120 * MS)
    output.level(120)
    ends = [(number, ms) for number, stage, ms in output.stages if stage == "ended"]
    assert ends == [(1, 90), (2, 100), (3, 120)]


@pytest.mark.parametrize(
    ("source", "outputs", "words"),
    [
        ("sim", {"reward": "spikeglx"}, "no source is one"),
        ("spikeglx://rig", {"reward": "spikeglx", "sync": "spikeglx://rig:4142"}, "on one output"),
        ("sim", {"reward": "spikeglx://rig?line=Dev1/port0"}, "name one line"),
        ("sim", {"reward": "spikeglx://rig?line=a/port0/line1%0ASTOPRUN"}, "name one line"),
    ],
)
def test_a_wrong_output_is_refused_before_anything_is_contacted(source, outputs, words):
    with pytest.raises(InputError, match=words):
        wire_up([source], None, outputs, None)
