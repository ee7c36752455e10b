"""The console, worked with the mouse and the keys, on a real engine and virtual time."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import bmiloop as api
from bmiloop.gui.console.trends import Success
from bmiloop.gui.console.window import Console
from bmiloop.gui.theme import DANGER, WARNING
from bmiloop.messages import Command, Health, Reward, Tick, UsedElectrodes
from support.cli import sql
from support.cortex import rate_hz
from support.feeds import load
from support.operator import CTRL, Operator, alarms_text
from support.promises import unpack
from support.reference import MS, S

TWO_BLOCKS = [{"kind": "bmi", "label": "<b>one</b>"}, {"kind": "rest"}]


def test_every_control_reaches_the_engine(show):
    operator = Operator(
        show, target="b", threshold_hz=200, blocks=TWO_BLOCKS, wait_for_operator=True
    )
    console, engine = operator.console, operator.session.engine
    controls = console.controls
    operator.wait_for_every_panel()
    assert operator.state == "WAITING"
    operator.press(Qt.Key.Key_F5)
    assert operator.state == "RUNNING"
    assert "gives 0 rewards/min" in operator.drag_threshold(300)
    assert engine.state().threshold_hz == pytest.approx(300, abs=8)

    operator.select_row(2)
    operator.click(console.browser.picker.make_target)
    controls.say("A complaint does not hide the question.")
    assert controls.answer.text() == "Condition c?"
    console.browser.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert [row.row() for row in console.browser.table.selectionModel().selectedRows()] == [0]
    operator.click(controls.yes)
    assert operator.figure("Target").startswith("c")

    spinner = console.threshold.spinner
    spinner.setFocus()
    spinner.selectAll()
    QTest.keyClicks(spinner, "2")  # and never finished
    for _ in range(2):  # a second press must not undo the first
        operator.press(Qt.Key.Key_Space, widget=spinner)
        assert operator.state == "PAUSED"
    operator.press(Qt.Key.Key_Escape, widget=spinner)
    assert spinner.value() > 200
    spinner.setFocus()
    spinner.selectAll()
    QTest.keyClicks(spinner, "250,5\r")
    assert engine.state().threshold_hz == 250.5
    for answer in ("Reward 1 given", "too soon"):
        operator.press(Qt.Key.Key_R, CTRL)
        assert answer in controls.answer.text()
    operator.press(Qt.Key.Key_N, CTRL)
    QTest.keyClicks(controls.note, "<i>calm</i> today\r")
    operator.wait()
    console.browser.tabs.setCurrentWidget(console.browser.log)
    assert "Note: <i>calm</i> today" in console.browser.log.lines.toPlainText()
    operator.click(controls.next)
    operator.press(Qt.Key.Key_Y, CTRL)
    assert operator.figure("Block").startswith("rest")
    operator.click(controls.next)
    assert controls.answer.text() == "Block rest is the last. End it, and the session with it?"

    for answer in (controls.no, controls.yes):
        assert operator.state == "PAUSED"
        operator.click(controls.stop)
        operator.click(answer)
    assert operator.state == "FINISHED"
    commands = operator.session.all(Command)
    names = " ".join(command.name for command in commands if command.origin == "console")
    assert names == "resume threshold target pause threshold reward reward note next stop"


def test_it_shows_what_the_engine_confirmed_and_says_when_there_is_no_answer(show):
    operator = Operator(show, threshold_hz=30)
    console, panel = operator.console, operator.console.threshold
    operator.session.frozen = True
    dragged_to_hz = []
    panel.line.sigPositionChangeFinished.connect(lambda: dragged_to_hz.append(panel.line.value()))
    operator.drag_threshold(12)
    assert dragged_to_hz == [pytest.approx(12, abs=1)]
    assert panel.line.value() == panel.spinner.value() == 30
    operator.wait(1.2)
    assert "does not answer" in alarms_text(console)
    assert not console.controls.reward.isEnabled()
    operator.session.frozen = False
    operator.wait()
    assert (operator.state, alarms_text(console)) == ("RUNNING", "")


def test_the_plot_and_the_what_if_are_the_engine_s(show):
    operator = Operator(show, iti_ms=300)
    session, panel = operator.session, operator.console.threshold
    operator.wait(3.6)  # up to the 20th frame, in which the what-if is written
    assert panel.rate.getData()[1].tolist() == [tick.rate_hz for tick in session.all(Tick)]
    per_min = len(session.all(Reward)) * 60 / 3.7
    assert per_min > 0
    assert panel.what_if.text() == f"25 Hz gives {per_min:.0f} rewards/min on the last 3 s"


def test_a_question_does_not_outlive_its_block_or_ten_seconds(show):
    operator = Operator(show, blocks=[{"kind": "bmi", "duration_s": 1}, {"kind": "rest"}])
    controls = operator.console.controls
    operator.click(controls.next)
    operator.wait(1)
    operator.click(controls.yes)
    operator.click(controls.stop)
    assert controls.yes.isVisible()
    operator.session.run(10, operator.console.refresh, every_ms=5000)
    operator.press(Qt.Key.Key_Y, CTRL)
    assert operator.session.all(Command) == []


def test_an_artefact_is_paid_only_after_the_operator_has_confirmed_an_acknowledgement(show):
    operator = Operator(show, trains={"a": np.arange(0, 20 * S, MS)})
    console, session = operator.console, operator.session
    operator.wait()
    assert "Unit a fires faster" in alarms_text(console)
    operator.press(Qt.Key.Key_K, CTRL)
    session.give(Health("source", "alarm", "The cable is out."))
    operator.wait()
    operator.press(Qt.Key.Key_Y, CTRL)
    assert ("a new alarm" in console.controls.answer.text(), session.all(Reward)) == (True, [])
    operator.press(Qt.Key.Key_K, CTRL)
    operator.press(Qt.Key.Key_Y, CTRL)
    assert alarms_text(console).count("(acknowledged)") == 2
    assert (len(session.all(Reward)), console.controls.acknowledge.isEnabled()) == (1, False)
    lines = [line.text for line in session.feed.record.log]
    assert (lines.count("ALARM: The cable is out."), "Acknowledged: source, unit a." in lines) == (
        1,
        True,
    )


def test_alarms_a_cap_and_a_used_electrode_are_shown(show):
    operator = Operator(show, reward={"max_count": 1})
    console = operator.console
    operator.session.give(Health("source", "alarm", "The cable is out."), UsedElectrodes(("b",)))
    operator.wait_for_every_panel()
    assert "ALARM: The cable is out.\nALARM: Reward cap reached" in alarms_text(console)
    assert console.health.values["Source"].text() == "ALARM"
    assert [console.browser.units.note(n) for n in range(3)] == ["target", "used before", ""]
    console.browser.tabs.setCurrentWidget(console.browser.map)
    operator.session.give(Health("reward", "fault", "The valve does not answer."))
    operator.wait()
    assert (operator.state, alarms_text(console)[:5]) == ("FAULT", "FAULT")
    console.setUpdatesEnabled(True)
    fault, alarm = (row.grab().toImage().pixelColor(2, 2).name() for row in console.alarms.rows[:2])
    assert (fault in (DANGER.lower(), "#7a3300"), alarm) == (True, WARNING.lower())


def test_turning_automatic_off_keeps_every_digit_of_the_threshold(show):
    operator = Operator(show, window_ms=300, threshold_hz=20 / 3)
    for _ in range(2):
        operator.console.threshold.automatic.click()
        operator.wait()
    assert [command.argument for command in operator.session.all(Command)] == ["auto", str(20 / 3)]


def test_a_saved_session_is_reviewed_with_the_scrubber(show, open_saved, tmp_path):
    folder = unpack("demo", tmp_path)
    feed, session = load(open_saved(folder)), api.open_session(folder)
    console, train = show(Console(feed)), session.spikes[session.target]
    console.refresh(0)
    for position in (450, 150, 400):  # the second is before the target was drawn
        console.scrubber.slider.setValue(position)
        console.refresh(0)
        now_ns = session.ticks["time_ns"][position]
        shown = feed.recent.train(feed.target_units, now_ns - 10 * S, now_ns)
        assert shown.tolist() == train[(train >= now_ns - 10 * S) & (train < now_ns)].tolist()
        assert feed.status.rewards == (session.rewards["time_ns"] <= now_ns).sum()
    baseline_hz = rate_hz(train, 10 * S, 20 * S)
    assert f"baseline ({baseline_hz:.1f} Hz)" in console.learning.remark.text()
    time_ns, around = feed.record.around_rewards[7]
    assert (around + time_ns).tolist() == [t for t in train if -2 * S <= t - time_ns < 1000 * MS]
    assert console.minimumSizeHint().width() <= 1366


def test_the_success_curve_has_no_line_between_two_movement_blocks(show, open_saved, tmp_path):
    feed, success = load(open_saved(unpack("demo", tmp_path))), show(Success())
    first, *_, last = feed.record.blocks
    feed.record.results = [(b.start_ns + n * MS, True) for b in (first, last) for n in (1, 2, 3)]
    success.refresh(feed)
    path = success.curve.getPath()
    assert [path.elementAt(n).isLineTo() for n in range(6)] == [False, True, True] * 2


@pytest.mark.parametrize("rules_version", [1, 99])
def test_a_saved_session_gets_its_what_if_once_the_rules_have_run_or_says_why_not(
    show, open_saved, tmp_path, rules_version
):
    folder = unpack("bmi-only", tmp_path)
    sql(folder, "UPDATE meta SET value = ? WHERE key = 'rules_version'", str(rules_version))
    console = show(Console(feed := open_saved(folder)))
    while not feed.statuses.done:
        console.refresh(0)
    runs = rules_version == 1
    assert bool(console.threshold.what_if.text()) == runs
    assert ("Only what was logged is shown" in alarms_text(console)) != runs
    assert console.header.figures["Rewards"][1].text().startswith(f"{len(feed.record.rewards)} / ")
    assert console.threshold.rate.getData()[1][-1] == feed.tick.rate_hz
