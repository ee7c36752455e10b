"""The waveforms that a session keeps, and the alarm about their drift."""

from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

from bmiloop.messages import Command, Spikes, Waveforms
from bmiloop.session.alarms import read_alarms
from bmiloop.session.log import SessionLog
from bmiloop.session.waveforms import append_waveforms, read_waveforms
from support.bench import poisson_train
from support.cli import bmiloop, sets, sql
from support.reference import MS, S
from support.shapes import Neuron, source_of, waveforms, write_session


def by_unit(batches):
    found = defaultdict(dict)
    for batch in batches:
        if isinstance(batch, Waveforms):
            for time_ns, unit, uv in zip(batch.time_ns, batch.unit, batch.in_uv(), strict=True):
                found[int(unit)][int(time_ns)] = uv.tolist()
    return found


def kept(folder):
    with closing(SessionLog(folder)) as log:
        return by_unit(read_waveforms(log))


def alarms_s(folder):
    with closing(SessionLog(folder)) as log:
        alarms = [alarm for alarm in read_alarms(log) if alarm.part.startswith("shape")]
    return [(a.text, a.start_ns / S, a.stop_ns and a.stop_ns / S) for a in alarms]


def with_command(messages, at_s, *command):
    for message in messages:
        yield message
        if isinstance(message, Spikes) and message.watermark_ns == at_s * S:
            yield Command(*command)


@pytest.fixture(scope="module")
def drifted(tmp_path_factory):
    """The target shrinks from 20 to 40 s, as does a unit on another electrode."""
    dips = Neuron(size=lambda s: 0.6 if 20 < s < 40 else 1)
    sent = list(source_of({"ch1#1": dips, "ch1#0": Neuron(5), "ch2#1": dips}, 60))
    return write_session(tmp_path_factory.mktemp("drifted") / "S", sent), by_unit(sent)


def test_all_of_the_target_s_electrode_is_kept_and_a_sample_of_the_rest(drifted):
    folder, sent = drifted
    found = kept(folder)
    assert (found[0], found[1]) == (sent[0], sent[1])
    assert found[2].items() <= sent[2].items()
    train_ns = np.array(sorted(sent[2]))
    rested_ns = train_ns[np.diff(train_ns, prepend=-S) >= 25 * MS].tolist()
    assert sorted(found[2])[:60] == rested_ns[:60]
    assert [t // (4 * S) for t in sorted(found[2]) if t >= 12 * S] == list(range(3, 15))


def test_the_alarm_stands_while_the_target_is_smaller_and_the_session_verifies(drifted):
    ((text, start_s, stop_s),) = alarms_s(drifted[0])
    assert text.startswith("The spikes of ch1#1 have shrunk by 20% or more")
    assert 20 < start_s < 26
    assert 40 < stop_s < 46
    bmiloop("verify", drifted[0])


def test_a_replay_has_the_same_waveforms_and_the_alarm_once(drifted, tmp_path):
    bmiloop("replay", drifted[0], "--out", tmp_path / "R")
    assert kept(tmp_path / "R") == kept(drifted[0])
    assert sql(tmp_path / "R", "SELECT * FROM events") == sql(drifted[0], "SELECT * FROM events")
    bmiloop("replay", drifted[0], "--out", tmp_path / "O", *sets({"target": "ch1#0"}))
    assert alarms_s(tmp_path / "O") == []


def test_a_later_target_is_judged_by_the_start_and_takes_its_alarm_with_it(tmp_path):
    neurons = {"ch1#1": Neuron(), "ch2#1": Neuron(width=lambda s: 1 if s < 15 else 1.8)}
    messages = with_command(source_of(neurons, 50), 25, "target", "ch2#1")
    folder = write_session(tmp_path / "S", with_command(messages, 40, "target", "ch1#1"))
    ((text, start_s, stop_s),) = alarms_s(folder)
    assert "ch2#1 have changed shape" in text
    assert 25 < start_s < 33
    assert 40 <= stop_s <= 41


def test_sorting_before_the_start_is_no_drift(tmp_path):
    messages = source_of({"ch1#1": Neuron(size=lambda s: 2 if s < 15 else 1)}, 40)
    messages = with_command(messages, 15, "start")
    folder = write_session(tmp_path / "S", messages, wait_for_operator=True)
    assert (alarms_s(folder), min(kept(folder)[0]) // S) == ([], 15)


def test_the_smaller_spikes_of_a_neuron_that_learns_to_burst_are_no_drift(tmp_path):
    rng = np.random.default_rng(0)
    bursts_ns = poisson_train(rng, 4, 25, 60)[:, None] + np.arange(6) * 5 * MS
    train_ns = np.unique([*poisson_train(rng, 6, 0, 60), *bursts_ns.ravel()])
    sent = list(source_of({"ch1#1": Neuron(train_ns=train_ns)}, 60))
    late_uv = [uv for time_ns, uv in by_unit(sent)[0].items() if time_ns > 25 * S]
    assert np.ptp(np.mean(late_uv, axis=0)) < 75  # which would be drift, if all spikes counted
    assert alarms_s(write_session(tmp_path / "S", sent)) == []


def test_a_unit_near_the_limit_raises_one_alarm_and_not_many(tmp_path):
    neuron = Neuron(size=lambda s: 1 if s < 15 else 0.795, sd_uv=5)
    assert len(alarms_s(write_session(tmp_path / "S", source_of({"ch1#1": neuron}, 90)))) == 1


def test_waveforms_of_another_length_begin_another_baseline(tmp_path):
    def shortened(message):
        if isinstance(message, Waveforms) and message.time_ns[0] > 15 * S:
            return waveforms(message.time_ns, 0, message.in_uv()[..., :32])
        return message

    neuron = Neuron(size=lambda s: 1 if s < 35 else 0.5)
    folder = write_session(tmp_path / "S", map(shortened, source_of({"ch1#1": neuron}, 45)))
    assert [start_s > 35 for _, start_s, _ in alarms_s(folder)] == [True]


DAMAGE = {
    "torn": lambda data: data[:-100],
    "a flipped bit": lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:],
    "a wrong length": lambda data: data[:4] + b"\xff\xff\xff\x00" + data[8:],
    "zeros": lambda data: data[:9000] + bytes(70_000) + data[9000:],
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_costs_one_record_and_what_is_added_later_can_be_read(damage, drifted, tmp_path):
    folder, whole = tmp_path, kept(drifted[0])
    (folder / "session.sqlite").write_bytes((drifted[0] / "session.sqlite").read_bytes())
    assert kept(folder) == {}
    (folder / "waveforms.bin").write_bytes(damage((drifted[0] / "waveforms.bin").read_bytes()))
    append_waveforms(folder, [waveforms([99 * S, 99 * S], [0, 3])])
    found = kept(folder)
    assert found[0].pop(99 * S)
    assert 3 not in found  # The log has no such unit.
    assert all(found[unit].items() <= whole[unit].items() for unit in found)
    assert len({time_ns // S for time_ns in whole[0].keys() - found[0].keys()}) == 1
