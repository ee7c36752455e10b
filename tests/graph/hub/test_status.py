"""Alarms that pass."""

import pytest

from bmiloop.graph.hub.status import StatusBoard
from bmiloop.messages import Gap, Health, Overdue, Phase, Restart, Tick
from support.bench import Bench, spikes
from support.reference import MS, S


class Watched(Bench):
    def __init__(self, **keys):
        super().__init__(**keys)
        self.board = StatusBoard(self.engine)

    def until(self, time_ns, *messages):
        for message in (*messages, spikes(time_ns)):
            for entry in (message, *self.feed(message)):
                self.board.notice(entry)
        return [alarm.part for alarm in self.board.status().alarms]


@pytest.mark.parametrize(
    ("message", "part"),
    [
        (Gap("source", 0, S, "lost"), "gap"),
        (Overdue(S), "overdue"),
        (Restart(1), "restart"),
        (spikes(S, [0]), "late spikes"),
    ],
)
def test_a_mishap_is_shown_for_ten_seconds(message, part):
    watched = Watched()
    assert watched.until(S, Gap("hand", 0, S, "not the spikes'")) == []
    assert watched.until(1100 * MS, message) == [part]
    shown_ns = watched.board.status().alarms[0].time_ns
    assert watched.until(shown_ns + 10 * S - 1) == [part]
    assert watched.until(shown_ns + 10 * S) == []


def test_a_veto_is_an_alarm_once_it_has_lasted_three_seconds_of_a_trial():
    blocks = [{"kind": "rest", "duration_s": 5}, {"kind": "bmi"}]
    watched = Watched(veto={"silent_ms": 100}, blocks=blocks)
    assert (watched.until(8300 * MS), watched.until(8400 * MS)) == ([], ["veto"])
    status = watched.board.status()
    assert (status.tick, status.phase) == (watched.all(Tick)[-1], watched.all(Phase)[-1])


def test_a_lacking_target_is_an_alarm_and_a_well_part_s_text_a_remark():
    watched, remark = Watched(target="random"), Health("source", "ok", "A Cerebus.")
    assert watched.until(S, remark, Health("a", "ok"), Health("b", "alarm", "!")) == ["b", "target"]
    assert watched.board.status().remarks == [remark]
