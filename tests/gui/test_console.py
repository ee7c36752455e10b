"""The console, worked with the mouse and the keys, on a real running graph."""

import os
import time

import numpy as np
import psutil
import pytest
from PySide6.QtCore import QPointF, Qt

import bmiloop as api
from bmiloop.cli.replay import replay_path
from bmiloop.gui.console.threshold import ThresholdPanel
from bmiloop.gui.model.feeds import SavedFeed
from support.cli import bmiloop, earned_ns, installed_bmiloop, sets, sql, wait_until
from support.cortex import rate_hz
from support.reference import MS, S, condition, read_trains

LEFT, CTRL = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier
OFFSCREEN = {"QT_QPA_PLATFORM": "offscreen"}
TWO_BLOCKS = '[{kind="bmi", label="<b>one</b>"}, {kind="rest"}]'


def drag_threshold(qtbot, panel, to_hz):
    def place(hz):
        return panel.plot.mapFromScene(panel.plot.getViewBox().mapViewToScene(QPointF(-5, hz)))

    port, from_hz = panel.plot.viewport(), panel.line.value()
    qtbot.mouseMove(port, place(from_hz))
    qtbot.wait(30)
    qtbot.mousePress(port, LEFT, pos=place(from_hz))
    for hz in np.linspace(from_hz, to_hz, 5)[1:]:
        qtbot.wait(30)
        qtbot.mouseMove(port, place(hz))
    qtbot.wait(60)
    preview = panel.chance.text()
    qtbot.mouseRelease(port, LEFT, pos=place(to_hz))
    return preview


def test_every_control_reaches_the_engine_and_is_logged(qtbot, open_console, start_run, table):
    keys = {"target": "b", "threshold_hz": 200, "blocks": TWO_BLOCKS}
    run = start_run("bmi-only", "--source", table, "--wait", *sets(keys))
    console = open_console(run.folder)
    controls, header = console.controls, console.header

    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=15_000)

    def press(key, modifier=Qt.KeyboardModifier.NoModifier):
        qtbot.keyClick(console, key, modifier)

    until(lambda: header.state.text() == "WAITING")
    press(Qt.Key.Key_F5)
    until(lambda: header.state.text() == "RUNNING" and console.threshold.chance.text())
    assert "gives 0 rewards/min" in drag_threshold(qtbot, console.threshold, 300)
    until(lambda: abs(run.status().threshold_hz - 300) < 8)

    rows = console.browser.table
    qtbot.mouseClick(rows.viewport(), LEFT, pos=rows.visualRect(rows.model().index(2, 0)).center())
    qtbot.mouseClick(console.browser.make_target, LEFT)
    controls.say("A complaint does not hide the question.")
    assert controls.answer.text() == "Condition c?"
    rows.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert not console.browser.make_target.isEnabled()
    qtbot.mouseClick(controls.yes, LEFT)
    until(lambda: header.figures["Target"][1].text().startswith("c"))

    spinner = console.threshold.spinner
    spinner.setFocus()
    spinner.selectAll()
    qtbot.keyClicks(spinner, "2")  # and never finished
    for _ in range(2):  # a second press must not undo the first
        qtbot.keyClick(spinner, Qt.Key.Key_Space)
        until(lambda: header.state.text() == "PAUSED")
    qtbot.keyClick(spinner, Qt.Key.Key_Escape)
    until(lambda: spinner.value() > 200)
    spinner.setFocus()
    spinner.selectAll()
    qtbot.keyClicks(spinner, "250,5\r")
    until(lambda: run.status().threshold_hz == 250.5)
    for answer in ("Reward 1 given", "too soon"):
        press(Qt.Key.Key_R, CTRL)
        until(lambda answer=answer: answer in controls.answer.text())
    press(Qt.Key.Key_N, CTRL)
    qtbot.keyClicks(controls.note, "<i>calm</i> today\r")
    until(lambda: "Note: <i>calm</i> today" in console.browser.log.toPlainText())
    qtbot.mouseClick(controls.next, LEFT)
    press(Qt.Key.Key_Y, CTRL)
    until(lambda: header.figures["Block"][1].text().startswith("rest"))

    for answer in (controls.no, controls.yes):
        assert run.status().state == "paused"
        qtbot.mouseClick(controls.stop, LEFT)
        qtbot.wait(150)
        qtbot.mouseClick(answer, LEFT)
    until(lambda: header.state.text() == "FINISHED")
    run.finish()
    names = [
        name for (name,) in sql(run.folder, "SELECT name FROM commands WHERE origin = 'console'")
    ]
    assert " ".join(names) == "resume threshold target pause threshold reward reward note next stop"
    bmiloop("verify", run.folder)


def test_it_shows_what_the_engine_confirmed_and_says_when_there_is_no_answer(
    qtbot, open_console, start_run, table
):
    run = start_run("bmi-only", "--source", table, *sets({"target": "a", "threshold_hz": 30}))
    console, engine = open_console(run.folder), run.children()["engine"]
    supervisor, panel = psutil.Process(run.process.pid), console.threshold
    supervisor.suspend()  # or it would replace the engine, if this test is slow
    engine.suspend()
    drag_threshold(qtbot, panel, 12)
    qtbot.waitUntil(lambda: "does not answer" in console.alarms.text())
    qtbot.waitUntil(lambda: panel.line.value() == panel.spinner.value() == 30)
    assert not console.controls.reward.isEnabled()
    qtbot.wait(1600)  # longer than a command lives
    engine.resume()
    supervisor.resume()
    qtbot.waitUntil(lambda: console.header.state.text() == "RUNNING")
    assert run.status().threshold_hz == 30  # the command had expired


@pytest.mark.parametrize("frozen_s", [2, pytest.param(10, marks=pytest.mark.long)])
def test_a_frozen_or_killed_console_changes_nothing(
    qtbot, open_console, start_run, table, frozen_s
):
    run = start_run(
        "bmi-only", "--source", table, *sets({"target": "a"}), env=OFFSCREEN, windows=True
    )
    first = run.children()["console"]
    first.suspend()
    run.run_for(frozen_s)
    first.resume()
    run.run_for(1)
    first.kill()
    wait_until(lambda: "bmiloop console" in run.output)

    console = open_console(run.folder)
    time.sleep(0.5)
    assert run.ask("stop").outcome == "done"
    qtbot.waitUntil(lambda: console.feed.record.finished)
    run.finish()
    session, record = api.open_session(run.folder), console.feed.record
    counts, rewards = condition(read_trains(table)["a"], 0, record.tick_ns[-1], 25)
    assert list(record.tick_ns) == list(counts)
    assert session.ticks["count"].tolist() == list(counts.values())
    assert earned_ns(run.folder) == rewards != []
    assert [reward.time_ns for reward in record.rewards] == session.rewards["time_ns"].tolist()


def test_a_saved_session_is_reviewed_with_the_scrubber(qtbot, open_console, demo):
    console, session = open_console(demo[0]), api.open_session(demo[0])
    feed, train = console.feed, session.spikes[session.target]
    for position in (2500, 1500):
        console.scrubber.slider.setValue(position)
        now_ns = session.ticks["time_ns"][position]
        qtbot.waitUntil(lambda now_ns=now_ns: feed.now_ns == now_ns)
        shown = feed.recent.train(feed.target_units, now_ns - 10 * S, now_ns)
        assert shown.tolist() == train[(train >= now_ns - 10 * S) & (train < now_ns)].tolist()
        assert feed.status.rewards == (session.rewards["time_ns"] <= now_ns).sum()
    baseline_hz = rate_hz(train, 35 * S, 90 * S)
    assert f"baseline ({baseline_hz:.1f} Hz)" in console.learning.remark.text()
    time_ns, around = feed.record.locked[7]
    assert (around + time_ns).tolist() == [t for t in train if -2 * S <= t - time_ns < 1000 * MS]
    assert console.minimumSizeHint().width() <= 1366


def test_turning_automatic_off_keeps_every_digit_of_the_threshold(qtbot, table, tmp_path):
    keys = {"target": "a", "window_ms": 300, "threshold_hz": 20 / 3, "duration_s": 2}
    replay_path(table, None, sets(keys)[1::2], tmp_path / "s", None, None)
    feed, sent = SavedFeed(tmp_path / "s"), []
    while feed.loading:
        feed.refresh()
    feed.seek(0)
    qtbot.addWidget(panel := ThresholdPanel(feed, sent.append))
    panel.refresh(steerable=True, thoroughly=True)
    for _ in range(2):
        panel.automatic.click()
    assert sent == ["auto", str(20 / 3)]


@pytest.mark.parametrize(
    ("env", "words"),
    [({"DISPLAY": ":4711"}, "--headless"), ({}, "There is no display")],
    ids=["a display that is not there", "none"],
)
def test_without_a_display_it_says_so(demo, env, words):
    bare = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}
    assert words in installed_bmiloop("console", demo[0], env=bare | env, status=1).stderr
