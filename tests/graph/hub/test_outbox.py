import random

import pytest

from bmiloop.codec import decoder
from bmiloop.graph.hub import outbox as module
from bmiloop.graph.hub.outbox import Outbox
from bmiloop.graph.recorder import Recorder
from bmiloop.graph.wire import Entries, Stored
from bmiloop.messages import Command, Overdue
from support.virtual.hardware import Disk
from support.virtual.host import Host


@pytest.mark.parametrize("seed", range(2))
def test_every_entry_is_stored_once_and_in_order_over_a_link_that_drops(seed):
    rng, outbox, disk = random.Random(seed), Outbox(), Disk(Host(), None, None)
    recorder = Recorder(disk)
    entries = [Overdue(n) for n in range(600)]
    for turn in range(5000):
        if turn > 200 and outbox.empty:
            break
        outbox.pending += entries[3 * turn : 3 * turn + 3]
        if outbox.pending:
            outbox.seal(turn)
        frames = [decoder(Entries).decode(f) for f in outbox.take_unsent() if rng.random() > 0.2]
        stored = recorder.commit(frames)
        if rng.random() > 0.2:
            outbox.acknowledge(stored)
    assert disk.log == entries
    assert outbox.empty


def test_it_overflows_at_its_bound_and_recovers_once_stored(monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 1000)
    outbox, held, count = Outbox(), 0, 0
    while not outbox.overflowing:
        outbox.pending.append(Overdue(0))
        held, count = held + len(outbox.seal(0)), count + 1
    assert 1000 < held < 1100
    outbox.acknowledge(Stored(1, idle=False))
    assert outbox.overflowing
    outbox.acknowledge(Stored(count, idle=False))
    assert not outbox.overflowing


def sealed(outbox, *entries):
    outbox.pending += entries
    return outbox.seal(0)


def test_what_is_unstored_includes_what_was_sent_and_what_is_not_yet_sealed():
    outbox = Outbox()
    for n in range(2):
        sealed(outbox, Overdue(n))
    outbox.take_unsent()
    outbox.acknowledge(Stored(1, idle=False))
    outbox.pending.append(Overdue(2))
    frames = [decoder(Entries).decode(frame) for frame in outbox.list_unstored()]
    assert frames == [Entries(1, [Overdue(1)]), Entries(2, [Overdue(2)])]


def test_it_holds_exactly_128_mib_and_recovers_at_half_of_that():
    outbox = Outbox()
    overhead = len(sealed(Outbox(), Command("note", "x" * 2**20))) - 2**20
    note = Command("note", "x" * (2**20 - overhead))
    for _ in range(128):
        sealed(outbox, note)
    assert not outbox.overflowing
    last_bytes = len(sealed(outbox, Command("note", note.argument[1:])))  # its number is longer
    assert (outbox.overflowing, last_bytes) == (True, 2**20)
    for stored_seq, overflowing in ((64, True), (65, False)):
        outbox.acknowledge(Stored(stored_seq, idle=False))
        assert outbox.overflowing == overflowing


def test_each_frame_is_sent_once_and_256_at_most_are_in_flight():
    outbox = Outbox()
    frames = [sealed(outbox, Overdue(n)) for n in range(300)]
    assert outbox.take_unsent() == frames[:256]
    outbox.acknowledge(Stored(3, idle=False))
    assert (outbox.take_unsent(), outbox.take_unsent()) == (frames[256:259], [])
