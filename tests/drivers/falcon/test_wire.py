"""Our reader and writer of the table, each against the `flatbuffers` package."""

import random
from contextlib import suppress

import numpy as np
import pytest

from bmiloop.drivers.falcon.wire import Block, UnreadableError, decode, encode
from support import falcon

UV = np.arange(15, dtype=np.float32).reshape(3, 5) / 2


def plain(block):
    return block.uv.tolist(), block.lines.tolist(), *block[2:]


def test_every_field_is_read_and_those_that_are_left_out_are_zero():
    codes = [0, 1, 1, 65_535, 2]
    frame = falcon.build(UV, 2**40, 7, 12.5, "Probe-Ä", event_codes=codes, of_a_later_release=1)
    assert plain(decode([frame])) == (UV.tolist(), codes, "Probe-Ä", 2**40, 12.5, 7, 30_000)
    frame = falcon.build(UV, 0, 0, stream=None, event_codes=None)
    assert plain(decode([memoryview(frame)])) == (UV.tolist(), [], "", 0, 0, 0, 30_000)


@pytest.mark.parametrize("first", [0, 2**33])
def test_the_package_reads_what_the_emulator_writes(first):
    frame = encode(Block(UV, np.uint16([1, 2, 3, 4, 5]), "name", first, 1.5, 9, 30_000))
    expected = UV.ravel().tolist(), [1, 2, 3, 4, 5], "name", 3, 5, first, 1.5, 9, 30_000
    assert falcon.read(frame) == expected


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: [falcon.build_as_0_1(UV)], "Falcon Output 0.1"),
        (lambda: [b"DATA\0", b"{}", b""], "ZMQ Interface"),
        (lambda: [b"EVENT\0", b"{}"], "openephys://"),
        (lambda: [b"\1\0", b"{}"], "Event Broadcaster"),
        (lambda: [falcon.build(UV, 0, 1), b""], "cannot be read"),
        (lambda: [falcon.build(UV, 0, 1, n_channels=4)], "cannot be read"),
        (lambda: [falcon.build(UV[:0], 0, 1)], "channels are selected"),
        (lambda: [falcon.build(UV, 0, 1, event_codes=[1])], "cannot be read"),
        (lambda: [falcon.build(UV, 2**64 - 1, 1)], "cannot be read"),
    ],
)
def test_what_is_not_a_block_is_named(make, words):
    with pytest.raises(UnreadableError, match=words):
        decode(make())


def test_a_cut_frame_is_refused_and_a_garbled_one_never_crashes():
    frame, rng = falcon.build(UV, 5, 1), random.Random(0)
    for length in range(len(frame)):
        with pytest.raises(UnreadableError):
            decode([frame[:length]])
    for _ in range(3000):
        spoilt = bytearray(frame)
        for _ in range(rng.randint(1, 4)):
            spoilt[rng.randrange(len(frame))] = rng.choice([0, 255, rng.randrange(256)])
        with suppress(UnreadableError):
            assert 0 < decode([bytes(spoilt)]).uv.nbytes < len(frame)
