"""The source in this process, against real outlets."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylsl
import pytest

from bmiloop.errors import InputError
from bmiloop.messages import Gap, Health, Samples, Spikes
from support.reference import MS, S

# Has neural-data-simulator's layout, and sends a spike on each channel that it is told.
SENDER = """
import sys, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Ephys", 50, 0, "int16", ""))
for line in sys.stdin:
    outlet.push_sample([int(line), 0] + [-77] * 48)
"""


@pytest.fixture
def start_sender(name):
    senders = []

    def start():
        command = [sys.executable, "-c", SENDER, name]
        senders.append(subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0))
        return senders[-1]

    yield start
    for sender in senders:
        sender.kill()
        sender.communicate()


def alarms(probe):
    latest = {health.part: health for health in probe.of(Health)}
    return {part.split()[-1] for part, health in latest.items() if health.level != "ok"}


def fired(probe):
    return [probe.source.units[unit].name for spikes in probe.of(Spikes) for unit in spikes.unit]


def test_a_name_must_fit_one_stream(name, open_probe):
    outlets = [pylsl.StreamOutlet(pylsl.StreamInfo(name, source_id=rig)) for rig in ("a", "b")]
    for address, complaint in (name, "fits 2 .* source_id"), ("absent?wait_s=0", "fits no"):
        with pytest.raises(InputError, match=complaint) as refusal:
            open_probe(f"lsl://{address}")
        assert f"lsl://{name}?source_id=a" in str(refusal.value)
        assert f"lsl://{name}?source_id=b" in str(refusal.value)
    open_probe(f"lsl://{name}?source_id=b")
    assert [outlet.have_consumers() for outlet in outlets] == [False, True]


def test_time_passes_on_a_quiet_stream_and_stops_on_a_dead_one(name, start_sender, open_probe):
    sender = start_sender()
    probe = open_probe(f"lsl://{name}?quiet_s=0.4")
    sender.stdin.write(b"3\n")
    time.sleep(0.15)  # so that this spike is backlog
    probe.read_until(lambda: alarms(probe) == {"quiet"})
    watermarks = [spikes.watermark_ns for spikes in probe.of(Spikes)]
    assert watermarks[-1] - watermarks[0] > 0.3 * S
    # One for each slice of 10 ms, though a busy host may skip some.
    assert np.diff(np.array(watermarks) // (10 * MS)).min() == 1
    assert watermarks[-1] <= pylsl.local_clock() * S - 19 * MS
    assert (fired(probe), probe.of(Gap)) == ([], [])

    sender.send_signal(signal.SIGSTOP)  # as when a cable is pulled, nothing is closed
    frozen_ns = pylsl.local_clock() * S
    probe.read_until(lambda: alarms(probe) == {"dead"})
    (dead,) = probe.of(Gap)
    assert dead.start_ns < frozen_ns < probe.of(Spikes)[-1].watermark_ns < dead.stop_ns
    assert probe.source.read() == []

    sender.kill()
    sender = start_sender()
    probe.read_until(lambda: "rejoined" in alarms(probe))
    sender.stdin.write(b"-4\n5\n")
    probe.read_until(lambda: fired(probe))
    assert fired(probe) == ["ch5#0"]
    assert alarms(probe) == {"rejoined", "values"}
    assert probe.of(Gap)[1].start_ns <= dead.stop_ns


def test_spikes_heard_while_waiting_for_the_target_count_if_the_session_covers_them(
    name, open_probe
):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Spikes", 2, 0, "int32", name))
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(open_probe, f"lsl://{name}?guard_ms=1000", {"target": "ch7#2"})
        assert outlet.wait_for_consumers(10)
        time.sleep(0.8)  # past the listen that every source makes
        outlet.push_sample([7, 2])
    probe = opening.result()
    assert [unit.name for unit in probe.source.units] == ["ch7#2"]
    probe.read_until(lambda: probe.of(Spikes))
    assert fired(probe) == ["ch7#2"]


def test_the_hand_is_calibrated_and_a_lost_marker_is_a_gap(name, open_probe):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "MoCap", 3, 100, "float32", name))
    settings = {"hand.y_mm.channel": "2", "hand.y_mm.gain": "10", "hand.y_mm.offset": "-5"}
    probe = open_probe(f"lsl://{name}", settings | {"acceleration.z_g.channel": "1"}, "hand")
    probe.read_until(lambda: probe.of(Spikes))
    stamps = pylsl.local_clock() + np.arange(3) * 0.011
    outlet.push_chunk([[1, 2, np.nan], [1, np.nan, 0], [-1, 3, 0]], stamps.tolist())

    def data(signal):
        return [x for m in probe.of(Samples) if m.signal == signal for x in m.data.ravel()]

    probe.read_until(lambda: len(data("hand")) >= 8)
    assert data("hand") == [0, 15, 0, 0, 0, 25, 0, 0]
    assert data("acceleration") == [0, 0, 1, 0, 0, -1]
    assert [gap.reason for gap in probe.of(Gap)] == ["the stream sent impossible values"]
