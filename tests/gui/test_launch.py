"""The windows in processes of their own."""

import os
from contextlib import closing
from time import monotonic

import pytest

import bmiloop as api
from bmiloop.gui.console.window import Console
from bmiloop.gui.model.feeds import open_feed
from support.cli import installed_bmiloop, sets, sql, wait_until


@pytest.mark.parametrize("frozen_s", [0.3, pytest.param(10, marks=pytest.mark.long)])
def test_a_console_attaches_to_a_live_session_that_has_lost_its_windows(
    show, start_run, table, frozen_s
):
    """A busy machine may rightly refuse any reward, so nothing here needs one to be given."""
    options = "--source", table, "--hand", "mouse", *sets({"target": "a"})
    run = start_run("bmi-only", *options, env={"QT_QPA_PLATFORM": "offscreen"}, windows=True)

    def n_samples():
        return sql(run.folder, "SELECT count(*) FROM samples")[0][0]

    windows = run.children()
    windows["console"].suspend()
    run.run_for(frozen_s)
    windows["console"].kill()
    wait_until(lambda: "bmiloop console" in run.output)
    wait_until(n_samples)
    windows["display"].kill()
    wait_until(lambda: run.children().get("display", windows["display"]) != windows["display"])
    before = n_samples()
    wait_until(lambda: n_samples() > before + 50)

    with closing(open_feed(run.folder)) as feed:
        console = show(Console(feed))

        def is_paused():
            console.controls.pause.click()  # again and again, since a command may expire
            console.refresh(monotonic())
            return console.header.state.text() == "PAUSED" and feed.record.tick_ns

        wait_until(is_paused)
        run.stop()

    session, record = api.open_session(run.folder), feed.record
    for column, seen in (("time_ns", record.tick_ns), ("count", record.counts)):
        assert list(seen) == session.ticks[column][: len(seen)].tolist()
    assert [reward.time_ns for reward in record.rewards] == [
        time_ns for time_ns in session.rewards["time_ns"] if time_ns <= record.tick_ns[-1]
    ]
    assert ("pause", "console") in sql(run.folder, "SELECT name, origin FROM commands")


@pytest.mark.parametrize(
    ("env", "words"),
    [({"DISPLAY": "nonsense"}, "--headless"), ({}, "There is no display")],
    ids=["a display that cannot be opened", "none"],
)
def test_without_a_display_it_says_so(tmp_path, env, words):
    bare = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}
    assert words in installed_bmiloop("console", tmp_path, env=bare | env, status=1).stderr
