import shutil

import pytest

import bmiloop as api
from support.cli import bmiloop, sets, sql
from support.feeds import VirtualSession, load
from support.promises import unpack
from support.reference import MS, S

CUSTOM = """json_set(value, '$.target', 'random',
    '$.custom', json('{"function": "mine", "units": ["a"]}'))"""


@pytest.fixture(scope="module")
def replayed(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed") / "s"
    bmiloop("replay", table, "--out", folder, *sets({"target": "a", "duration_s": 20}))
    return folder


@pytest.fixture
def session(replayed, tmp_path):
    return shutil.copytree(replayed, tmp_path / "s")


def test_an_engine_is_unanswering_after_a_second_and_a_half_and_only_until_it_answers():
    session = VirtualSession()
    session.run(1)
    session.frozen = True
    session.run(1.6)
    assert not session.feed.unanswered
    session.run(0.2)
    assert session.feed.unanswered
    session.frozen = False
    session.run(0.4)
    assert not session.feed.unanswered


@pytest.mark.parametrize("name", ["restarted", "capped-volume", "cut-short", "yoked"])
def test_every_tick_of_a_released_session_has_a_status_that_agrees_with_it(
    open_saved, tmp_path, name
):
    feed = load(open_saved(unpack(name, tmp_path)))
    record = feed.record
    assert (len(feed.statuses), feed.notice) == (len(record.tick_ns), "")
    statuses = [feed.statuses.at(n, feed.tick) for n in range(len(record.tick_ns))]
    assert [status.threshold_hz for status in statuses] == list(record.threshold_hz)
    assert statuses[-1].rewards >= len(record.rewards) > 0
    assert (feed.what_if(25) is None) == (name == "yoked")


def test_a_saved_status_knows_what_only_the_engine_knows(open_saved, tmp_path):
    folder = unpack("restarted", tmp_path)
    feed = load(open_saved(folder))
    ((presumed,),) = sql(folder, "SELECT presumed FROM restarts")
    assert feed.status.rewards == len(feed.record.rewards) + presumed
    ((position,),) = sql(folder, "SELECT count(*) FROM ticks, restarts r WHERE ticks.seq < r.seq")
    for shown, alarmed in ((position - 1, False), (position, True)):
        feed.seek(shown)
        assert ("restart" in [alarm.part for alarm in feed.status.alarms]) == alarmed


def test_a_status_is_of_its_own_tick_even_within_one_batch_of_spikes(open_saved, replayed):
    feed, rewards_ns = load(open_saved(replayed)), api.open_session(replayed).rewards["time_ns"]
    position = feed.record.tick_ns.index(rewards_ns[2])
    for shown, rewards in ((position - 1, 2), (position, 3)):
        feed.seek(shown)
        assert (feed.status.rewards, feed.status.tick.time_ns) == (rewards, feed.now_ns)
        assert feed.status.block_ns == (shown + 1) * 100 * MS


def test_a_saved_session_can_be_looked_at_before_the_engine_has_run_over_it(open_saved, replayed):
    feed = open_saved(replayed)
    while feed.loading:
        feed.refresh(0)
    feed.seek(100)
    assert (feed.status, feed.target, feed.threshold_hz) == (None, "a", 25)
    assert feed.notice == "Running the rules over the log: 0%."


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE meta SET value = '99' WHERE key = 'rules_version'", "version 99 of the rules"),
        (
            f"UPDATE meta SET value = {CUSTOM} WHERE key = 'protocol'",
            "mine, which is not installed",
        ),
    ],
    ids=["later rules", "a lab's measure"],
)
def test_a_session_that_the_engine_cannot_run_shows_its_log_and_says_why(
    open_saved, session, change, words
):
    sql(session, change)
    feed = load(open_saved(session))
    assert feed.notice.startswith("Only what was logged is shown. ")
    assert words in feed.notice
    assert (feed.status, feed.what_if(25), feed.target) == (None, None, "a")
    assert feed.readings.rate_hz.tolist() == list(feed.record.rate_hz)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE rewards SET pulse_ms = 1 WHERE time_ns > 12e9", "differs from what the rules"),
        ("DELETE FROM rewards WHERE time_ns > 12e9", "entries are missing"),
    ],
    ids=["altered", "lost"],
)
def test_statuses_stop_before_the_tick_at_which_the_log_departs_from_the_rules(
    open_saved, session, change, words
):
    ((first_ns,),) = sql(session, "SELECT min(time_ns) FROM rewards WHERE time_ns > 12e9")
    sql(session, change)
    feed = load(open_saved(session))
    assert (feed.status, feed.what_if(25)) == (None, None)
    assert feed.record.tick_ns[len(feed.statuses)] == first_ns
    assert f"shown from 0:{(first_ns - feed.record.origin_ns) // S} on" in feed.notice
    assert words in feed.notice
    feed.seek(len(feed.statuses) - 1)
    assert feed.status.rewards == sum(reward.time_ns < first_ns for reward in feed.record.rewards)


def test_a_garbled_time_late_in_a_session_hides_no_earlier_tick(open_saved, session):
    sql(session, "UPDATE ticks SET time_ns = 0.5 WHERE seq = (SELECT max(seq) FROM ticks)")
    feed = load(open_saved(session))
    feed.seek(10)
    assert feed.tick.time_ns == feed.record.tick_ns[10]
