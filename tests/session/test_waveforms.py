"""What the user is told of a damaged file of waveforms."""

import json

import pytest

from bmiloop.messages import Connected
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import LIVE_POINTER, WAVEFORMS, Meta
from bmiloop.session.waveforms import append_waveforms, describe_lost_waveforms, read_records
from support.bench import new_unit, protocol, spikes
from support.cli import bmiloop
from support.reference import S
from support.shapes import waveforms

TOLD = "waveforms.bin is cut short or damaged"
DAMAGE = {
    "a flipped bit": lambda data: data[:30] + bytes([data[30] ^ 1]) + data[31:],
    "cut in a body": lambda data: data[:-5],
    "cut in a header": lambda data: data[: len(data) // 2 + 5],
}


@pytest.fixture
def session(tmp_path):
    """Its file of waveforms has two records of one length."""
    inputs = [Connected("source", "bench", "spikes"), new_unit("a"), spikes(0), spikes(S, [1], [0])]
    meta = Meta("replay", protocol().model_dump(mode="json"), 0, "bench")
    run_offline(folder := tmp_path / "S", meta, inputs)
    append_waveforms(folder, [waveforms([1]), waveforms([2])])
    return folder


def spoil(folder, damage):
    (folder / WAVEFORMS).write_bytes(DAMAGE[damage]((folder / WAVEFORMS).read_bytes()))


@pytest.mark.parametrize("damage", DAMAGE)
def test_info_and_export_warn_but_the_session_is_whole(session, damage, tmp_path):
    spoil(session, damage)
    assert len(list(read_records(session))) == 1
    facts = json.loads(bmiloop("info", session, "--json").stdout)
    assert TOLD in facts["warnings"][0] and facts["damage"] == []
    assert TOLD in bmiloop("export", session, "--csv", tmp_path / "csv").stderr
    assert bmiloop("verify", session).stderr == ""


def test_a_file_that_is_whole_or_missing_gives_no_warning(session):
    assert describe_lost_waveforms(session) == []
    (session / WAVEFORMS).unlink()
    assert describe_lost_waveforms(session) == []


@pytest.mark.parametrize(("damage", "n_told"), [("cut in a body", 0), ("a flipped bit", 1)])
def test_a_running_session_may_be_in_the_middle_of_its_last_record(session, damage, n_told):
    (session / LIVE_POINTER).touch()
    spoil(session, damage)
    assert len(describe_lost_waveforms(session)) == n_told
