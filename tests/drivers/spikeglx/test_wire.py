"""Requests, replies and queries, against bytes written by hand in the real server's form."""

import numpy as np
import pytest

from bmiloop.drivers.spikeglx.queries import HAS_STREAMS, ask_start, ask_version
from bmiloop.drivers.spikeglx.wire import LinkError, ReplyReader, Request
from bmiloop.errors import BmiloopError
from support.spikeglx import converse, decode


def real_server(sizes="384 384 1", **changes):
    n_ap = int(sizes.split()[0])
    sites = (
        f"ch{c}_s={c % 4}\nch{c}_x=27\nch{c}_z={20 * c}\nch{c}_u={int(c != 191)}"
        for c in range(n_ap)
    )
    answers = {
        "GETVERSION": "SpikeGLX v20260709 api v4.1.3",
        "ISRUNNING": "1",
        "ISSAVING": "1",
        "GETSTREAMNP": "2",
        "GETSTREAMACQCHANS": sizes,
        "GETSTREAMSAMPLERATE": "30000.061088",
        "GETSTREAMMAXINT": "512",
        "GETSTREAMSN": "18194814141 0",
        "GETSTREAMI16TOVOLTS": "2.34375e-06",
        "GETSTREAMI16TOVOLTS 2 1 7": "1.17188e-06",
        "GETGEOMMAP": "head_partNumber=NP1000\nhead_numShanks=4\nhead_shankPitch=250\n"
        "head_shankWidth=70\n" + "\n".join(sites),
        "GETRUNNAME": "mouse 7",
        "GETSTREAMFILESTART": "732562",
    } | changes

    def ask(line):
        verb, *arguments = line.split()
        if verb.startswith("GETSTREAM") and verb != "GETSTREAMNP":
            assert arguments[:2] == ["2", "1"]  # never the filtered stream
            assert len(arguments) == 2 + (verb == "GETSTREAMI16TOVOLTS")
        text = answers.get(line) or answers[verb]
        return decode(f"{text}\n{'' if text.startswith('ERROR') else 'OK'}\n".encode())

    return ask


@pytest.mark.parametrize(
    "line",
    [
        "STARTRUN",
        "stoprun",
        "SETRECORDENAB 0",
        "TRIGGERGT 0 0",
        "SETPARAMSIMALL",
        "SELECTDEVS (now) 1",
        "SETRUNNAME x",
        "SETDATADIR 0 x",
        "OBXAOSET 0 -1 (0,5)",
        "NOOP \nSTOPRUN",
        "NOOP \rSTOPRUN",
        "",
    ],
)
def test_no_request_can_be_made_that_could_disturb_a_recording(line):
    with pytest.raises(ValueError, match="could disturb"):
        Request(line)


def test_replies_are_the_same_however_their_bytes_are_cut():
    data = (
        b"OK\n1\nOK\nERROR FETCH: Too late.\na=1\nb=2\nOK\n"
        b"BINARY_DATA 3 2 uint64(90000)\n\x01\x00\xff\xff\x00\x08\nOK\n\x00\x80OK\n"
        b"BINARY_DATA 769 0 uint64(90002)\nOK\n"
    )
    for size in (1, 2, 7, len(data)):
        reader, replies = ReplyReader(), []
        for start in range(0, len(data), size):
            reader.feed(data[start : start + size])
            replies += iter(lambda reader=reader: reader.take(0), None)
        *texts, samples, empty = replies
        assert [(each.text, each.error) for each in texts] == [
            ("", ""),
            ("1", ""),
            ("", "FETCH: Too late."),
            ("a=1\nb=2", ""),
        ]
        assert samples.counts.tolist() == [[1, -1, 0x800], [0x4F0A, 0x0A4B, -32768]]
        assert empty.counts.shape == (0, 769)


@pytest.mark.parametrize(
    "data",
    [b"BINARY_DATA 1 1 uint64(0)\nabcdOK\n", b"BINARY_DATA 769 9999999 uint64(0)\n", b"x" * 2**21],
    ids=["too long", "huge", "endless"],
)
def test_a_reply_that_makes_no_sense_ends_the_link(data):
    with pytest.raises(LinkError):
        decode(data)


def test_a_probe_is_described_as_the_server_says():
    version, stream, recording = converse(ask_start(1), real_server())
    probe = stream.probe
    assert (version.date, recording) == (20260709, ("mouse 7", 732562))
    assert (probe.rate_hz, probe.rail, probe.serial) == (30000.061088, 511, "18194814141")
    assert (len(probe.electrodes), probe.electrodes[0], probe.unused) == (384, "ch0", ("ch191",))
    np.testing.assert_allclose(probe.uv_per_count[6:9], [2.34375, 1.17188, 2.34375])
    assert probe.positions_um[6].tolist() == [527, 120]


@pytest.mark.parametrize(
    ("sizes", "subset"),
    [
        ("384 384 1", "#".join(map(str, [*range(384), 768])) + "#"),
        ("384 0 1", "-1#"),
        ("1536 0 4", "-1#"),
    ],
    ids=["1.0", "2.0", "quad-base"],
)
def test_only_ap_and_sy_are_fetched_and_never_by_a_range(sizes, subset):
    assert converse(ask_start(1), real_server(sizes))[1].subset == subset


def test_an_old_version_is_not_asked_for_its_geometry():
    old = real_server(GETVERSION="SpikeGLX v.20230101, Imec phase30 v3.62.1", GETGEOMMAP="ERROR no")
    assert converse(ask_start(1), old)[1].probe.positions_um is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"GETVERSION": "SpikeGLX v.20201103, Imec phase30"}, "Install 20220101 or later"),
        ({"ISRUNNING": "0"}, "Start a run"),
        ({"GETSTREAMNP": "1"}, "no probe 1, since it has 1 enabled"),
        ({"GETSTREAMNP": "ERROR GETSTREAMNP: Run parameters never validated."}, "never validated"),
        ({"GETSTREAMACQCHANS": "384 384 0"}, "AP, LF and SY"),
        ({"GETSTREAMACQCHANS": "9999 0 1"}, "the limit is"),
        ({"GETSTREAMSAMPLERATE": "nan"}, "no such number"),
    ],
)
def test_a_server_that_no_session_could_use_is_refused(changes, words):
    with pytest.raises(BmiloopError, match=words):
        converse(ask_start(1), real_server(**changes))


def test_another_program_is_told_from_spikeglx():
    with pytest.raises(LinkError, match="not SpikeGLX"):
        converse(ask_version(HAS_STREAMS), real_server(GETVERSION="hello 20260709"))
