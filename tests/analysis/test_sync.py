from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.sync import match_pulses
from bmiloop.messages import SyncPulse
from bmiloop.session.layout import Meta
from bmiloop.session.writer import SessionWriter, create_session
from support.bench import protocol
from support.cli import manual_s_code
from support.reference import MS, S

GEMINI_NS = 1_700_000_000 * S


def an_hour_of_pulses(seed):
    return GEMINI_NS + np.cumsum(np.random.default_rng(seed).integers(500 * MS, 3500 * MS, 1800))


@pytest.mark.parametrize("frame_ms", [0.033, 33.3, 50])
@pytest.mark.parametrize("seed", range(3))
def test_a_late_drifting_recorder_with_lost_and_stray_pulses_is_aligned(seed, frame_ms):
    ours, rng, frame_ns = an_hour_of_pulses(seed), np.random.default_rng(9), round(frame_ms * MS)
    true_ns = np.int64((ours - ours[300]) * 1.0001)
    seen_ns = -(-true_ns // frame_ns) * frame_ns
    is_seen = (true_ns >= 0) & (rng.random(len(ours)) > 0.05)
    strays_ns = seen_ns[is_seen][::97] + 250 * MS
    found, theirs = match_pulses(ours, np.sort([*seen_ns[is_seen], *strays_ns]))
    assert (found.tolist(), theirs.tolist()) == (ours[is_seen].tolist(), seen_ns[is_seen].tolist())


@pytest.mark.parametrize(
    "other", [an_hour_of_pulses(1), an_hour_of_pulses(0)[:8], np.arange(1800) * 2 * S]
)
def test_another_session_s_pulses_and_too_few_are_not_matched(other):
    with pytest.raises(NotEnoughData, match="is of this session"):
        match_pulses(an_hour_of_pulses(0), other)


def test_the_manual_s_recipe_puts_the_other_clock_on_the_session_s(tmp_path, monkeypatch):
    ours = an_hour_of_pulses(0)
    monkeypatch.chdir(tmp_path)
    create_session(Path("S"), Meta("run", protocol().model_dump(mode="json"), 0, ""))
    with closing(SessionWriter(Path("S"))) as writer:
        writer.append([SyncPulse(int(ns), n, 100) for n, ns in enumerate(ours, start=1)])
    np.save("edges_ns.npy", edges_ns := np.int64((ours - ours[0]) * 0.9999)[50:])
    exec(manual_s_code("rig/sync.md", "py"), names := {})
    assert abs(names["to_session"](edges_ns) - ours[50:]).max() < 1000
