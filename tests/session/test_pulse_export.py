"""The real length of each pulse, in SQL, CSV and NWB."""

import csv
from contextlib import closing

import numpy as np
from pynwb import NWBHDF5IO

from bmiloop.messages import Command, Connected, Delivery
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from bmiloop.session.log import SessionLog
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop, sql
from support.promises import unpack
from support.reference import MS, S


def export_pulses(session, folder):
    assert "damaged" not in bmiloop("export", session, "--csv", folder).stderr
    with (folder / "pulses.csv").open() as file:
        return [(row["number"], row["sent_s"], row["ended_s"]) for row in csv.DictReader(file)]


def test_a_pulse_s_end_is_exported_where_it_is_known(tmp_path):
    inputs = [Connected("source", "bench", "spikes"), new_unit("a"), spikes(0)]
    for number in 1, 2:
        inputs += spikes(3 * number * S, [3 * number * S - MS], [0]), Command("reward")
        inputs.append(Delivery("reward", number, "sent", number * S))
    inputs.append(Delivery("reward", 1, "ended", S + 300 * MS))
    keys = protocol(target="a").model_dump(mode="json")
    run_offline(session := tmp_path / "S", Meta("replay", keys, 1, "bench"), inputs)

    assert sql(session, "SELECT ended_ns - sent_ns FROM pulses") == [(300 * MS,), (None,)]
    first, second = export_pulses(session, tmp_path / "csv")
    assert (tuple(map(float, first)), second[2]) == ((1, 1, 1.3), "")
    bmiloop("export", session, "--nwb", tmp_path / "S.nwb")
    with NWBHDF5IO(tmp_path / "S.nwb", load_namespaces=False) as io:
        np.testing.assert_equal(io.read().intervals["rewards"]["measured_ms"][:], [300, np.nan])


def test_a_session_whose_view_has_no_ends_is_exported_with_any_that_it_gained(tmp_path):
    session = unpack("restarted", tmp_path)
    released = sql(session, "SELECT number FROM pulses")
    assert [
        (int(n),) for n, _, end in export_pulses(session, tmp_path / "a") if not end
    ] == released
    with closing(SessionLog(session)) as log:
        seq = max(seq for seq, _ in log.entries()) + 1
    sql(session, "INSERT INTO deliveries VALUES (?, 'reward', 1, 'ended', ?)", seq, 7 * S)
    assert [float(end) for *_, end in export_pulses(session, tmp_path / "b") if end] == [7]
