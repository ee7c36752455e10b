"""What an earlier release stored must open, whole, and verify. Never write these files again."""

import lzma
from contextlib import closing
from pathlib import Path

import bmiloop
from bmiloop.protocol import Protocol
from bmiloop.session.log import SessionLog
from bmiloop.session.verify import verify


def test_format_1(tmp_path):
    """A live run on a small cortex, with commands, stimulation and a restart of the engine."""
    stored = Path(__file__).with_name("format1.sqlite.xz")
    (tmp_path / "session.sqlite").write_bytes(lzma.decompress(stored.read_bytes()))
    with closing(SessionLog(tmp_path)) as log:
        assert (log.format_version, verify(log)) == (1, (199, 7, True))
    session = bmiloop.open_session(tmp_path)
    assert (session.target, session.damage) == ("ch1#1", [])
    assert [len(train) for train in session.spikes.values()] == [106, 573, 104, 784, 134, 262]
    assert session.protocol.keys() == Protocol.model_fields.keys()
    assert session.ticks["count"].sum() == 2236
    assert session.rewards["cause"].tolist() == ["manual", "movement", "observation", *["bmi"] * 4]
    assert session.rewards["time_ns"][-1] == 16_800_000_000
    assert session.commands["name"].tolist() == ["reward", "note", "threshold"]
    assert len(session.signals["hand"].time_ns) == 2028
    assert (len(session.gaps["reason"]), len(session.stimulations["sham"])) == (1, 4)
