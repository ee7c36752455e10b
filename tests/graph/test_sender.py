"""A source's side of its talk with the hub."""

import pytest

from bmiloop.codec import decoder, encode
from bmiloop.graph.sender import Sender
from bmiloop.graph.wire import Cues, Data, Go, Goodbye, Who
from bmiloop.messages import BlockStart, Connected, End, Health
from bmiloop.rig.source import Setup, Source, introduce
from support.bench import protocol
from support.reference import MS, S

WELL, CUE = Health("source", "ok"), BlockStart(0, "bmi", "bmi")


class Subject(Source):
    def __init__(self):
        super().__init__(Setup("made up", protocol()))
        self.cues = []

    def read(self):
        return []

    def cue(self, cue):
        self.cues.append(cue)


def read(frames):
    return [decoder(Data).decode(frame) for frame in frames]


def test_frames_are_numbered_and_a_greeting_repeats_the_last_number():
    sender, hello = Sender(Subject(), epoch=7), introduce(Subject())
    frames = [sender.pack(messages, S)[0] for messages in (hello, [WELL], [WELL], hello, [WELL])]
    assert [frame.number for frame in read(frames)] == [0, 1, 2, 2, 3]
    assert read(frames)[1] == Data([WELL], S, epoch=7, number=1, awaits_go=True)


def test_with_nothing_to_say_it_sends_a_heartbeat_every_200_ms():
    sender = Sender(Subject(), 0)
    sent_ms = [ms for ms in range(1000, 1500, 50) if sender.pack([], ms * MS)]
    assert sent_ms == [1000, 1200, 1400]


def test_the_first_go_counts_and_cues_before_it_do_not():
    subject = Subject()
    sender = Sender(subject, 0)
    for frame in (Cues([CUE]), Go(5), Go(9), Cues([CUE])):
        assert sender.hear(encode(frame), S) == []
    assert (sender.go, subject.cues, sender.is_dismissed) == (Go(5), [CUE], False)
    assert not read(sender.pack([WELL], S))[0].awaits_go
    sender.hear(encode(Goodbye()), S)
    assert sender.is_dismissed


@pytest.mark.parametrize("last", [WELL, End("over")])
def test_a_new_hub_is_greeted_once_and_told_if_the_source_has_ended(last):
    sender = Sender(Subject(), 0)
    sender.pack([WELL, WELL, last], S)
    greeting, *rest = read(sender.hear(encode(Who()), 2 * S))
    assert isinstance(greeting.messages[0], Connected)
    assert [frame.messages for frame in rest] == ([[last]] if isinstance(last, End) else [])
    assert sender.hear(encode(Who()), 2200 * MS) == []
    assert sender.hear(encode(Who()), 2201 * MS) != []
