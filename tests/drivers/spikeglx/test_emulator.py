"""The emulator's bytes, against what was seen on the real server."""

import numpy as np
import pytest

from bmiloop.detection.voltage import Probe, Voltage
from bmiloop.drivers.spikeglx.queries import ask_start
from bmiloop.messages import Reward
from bmiloop.rig.addresses import open_source
from bmiloop.rig.emulation import Faults
from bmiloop.rig.source import Setup
from support.bench import protocol
from support.ramp import Ramp, ramp
from support.reference import MS, S
from support.spikeglx import VirtualServer, converse, write_recording


@pytest.fixture
def server():
    server = VirtualServer(layout="np1", history_s=0.2)
    server.wait(100 * MS)
    return server


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("NOOP", b"OK\n"),
        ("", b""),
        ("isRunning", b"1\nOK\n"),
        ("GETSTREAMACQCHANS 2 0", b"3 3 1\nOK\n"),
        ("GETSTREAMACQCHANS 2 junk", b"3 3 1\nOK\n"),
        ("GETSTREAMSAMPLERATE 2 0", b"30000.000000\nOK\n"),
        ("GETSTREAMI16TOVOLTS 2 0 1", b"2.5e-07\nOK\n"),
        ("GETSTREAMSAMPLECOUNT 2 0", b"3001\nOK\n"),
        ("GETSTREAMSN 2 1", b"ERROR GETSTREAMSN: imec stream-ip must be in range[0..0].\n"),
        ("HELLO", b"ERROR CmdWorker: Unknown command [HELLO].\n"),
        ("FETCH 2 0 5 1 7# 1", b"ERROR Channel 7 out of range [0..6].\n"),
        ("FETCH 2 0 90000 9 1# 1", b"BINARY_DATA 7 0 uint64(90000)\nOK\n"),
        ("FETCH -2 0 5 1 0#6#", b"BINARY_DATA 2 1 uint64(5)\n\0\0\0\0OK\n"),
    ],
)
def test_it_answers_as_the_real_server_does(server, line, answer):
    assert server.send(line) == answer


@pytest.mark.parametrize(
    ("subset", "columns"),
    [("", range(7)), ("-1#", range(7)), ("6#2#2#4# 1", [2, 4, 6]), ("1:2#", [0])],
)
def test_a_subset_comes_in_rising_order_and_a_range_means_channel_0(server, subset, columns):
    whole = np.column_stack([ramp(10, 4, 3), np.zeros((4, 3)), [0x40] * 4]).astype("<i2")
    head = f"BINARY_DATA {len(columns)} 4 uint64(10)\n".encode()
    assert server.send(f"FETCH 2 0 10 4 {subset}") == head + whole[:, columns].tobytes() + b"OK\n"


def test_it_naps_for_24_samples_averages_on_request_and_forgets_old_samples(server):
    assert len(server.ask("FETCH 2 0 3002 300").counts) == 24
    assert server.ask("FETCH 2 0 0 6 0# 3").counts.tolist() == [[-29_993], [-29_972]]
    server.wait(101 * MS)
    assert server.send("FETCH 2 0 0 9") == b"ERROR FETCH: Too late.\n"


def test_it_hangs_up_after_five_errors_in_a_row(server):
    for line in ["X"] * 4 + ["NOOP"] + ["X"] * 5:
        server.send(line)
    assert server.worker.hangs_up(server.now_ns)


def test_it_hangs_up_on_an_idle_client_and_on_a_line_in_many_pieces(server):
    server.send("NOOP")
    assert [server.worker.hangs_up(server.now_ns + s * S) for s in (9.9, 10.1)] == [False, True]
    for piece in (b"N", b"O", b"O"):
        assert not server.worker.hangs_up(server.now_ns)
        server.worker.take(piece)
    assert server.worker.hangs_up(server.now_ns)


def test_a_stopped_run_has_the_count_0_and_the_next_counts_from_there():
    server = VirtualServer(faults=Faults(reset_s=0.5))
    server.wait(S)
    assert server.send("GETSTREAMSAMPLECOUNT 2 0") == server.send("ISRUNNING") == b"0\nOK\n"
    assert server.send("FETCH 2 0 0 9") == b"ERROR FETCH: Not running or stream not enabled.\n"
    server.wait(600 * MS)
    assert not len(server.ask("FETCH 2 0 15000 9").counts)
    assert server.ask("FETCH 2 0 0 9 0#1#2#").counts.tolist() == ramp(45_000, 9, 3).tolist()


def test_only_a_rising_edge_on_the_valve_s_line_rewards_the_subject():
    source, cues = Ramp(), []
    source.cue = cues.append
    server = VirtualServer(source)
    for words in ("5 1", "6 255", "5 255", "5 32", "5 0", "5 255"):  # the number is a mask
        assert server.send(f"NIDOSET Dev1/port0/line{words}") == b"OK\n"
    assert [(type(cue), cue.number) for cue in cues] == [(Reward, 1), (Reward, 2)]
    assert server.send("STOPRUN").startswith(b"ERROR") and "Refused" in server.said[-1]


def test_floats_are_served_as_counts_of_the_same_voltage():
    source = Ramp(1)
    source.probe = Probe(("a",), 30_000, np.float32([1]), "float32")
    source.read_voltage = lambda: [Voltage(0, np.float32([[-78], [np.nan], [1e9]] * 999))]
    server = VirtualServer(source)
    server.wait(MS)
    assert server.ask("FETCH 2 0 0 3 0#").counts.ravel().tolist() == [-400, 0, 32_767]


def test_a_file_keeps_its_numbers_geometry_and_scale(tmp_path):
    path = write_recording(tmp_path / "a.ap.bin", {}, seconds=0.05)
    source = open_source(Setup(str(path), protocol(), wants_voltage=True))
    server = VirtualServer(source)
    _, stream, recording = converse(ask_start(0), server.ask)
    for field in Probe.__dataclass_fields__:
        np.testing.assert_equal(getattr(stream.probe, field), getattr(source.probe, field))
    counts = server.ask("FETCH 2 0 732562 30").counts
    assert recording.first_sample == 732_562
    np.testing.assert_equal(counts[:, :16], np.fromfile(path, "<i2").reshape(-1, 17)[:30, :16])
    source.close()
