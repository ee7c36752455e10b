"""Shaping from the console: settings, blocks, the hand, and the choice of a target."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from PySide6.QtCore import Qt

from bmiloop.geometry import along
from bmiloop.messages import Command, Connected, Health, Phase, Samples, UsedElectrodes
from support.operator import Operator
from support.reference import MS, S


def test_a_setting_is_sent_at_once_but_raising_a_cap_asks_first(show):
    operator = Operator(show, reward={"max_count": 100})
    engine, controls = operator.session.engine, operator.console.controls
    operator.wait()  # until the block has begun
    for key, text in (("reward.pulse_ms", 45), ("reward.max_count", 50), ("block.duration_s", 90)):
        operator.set(key, text)
    assert (engine.protocol.reward.pulse_ms, engine.protocol.blocks[0].duration_s) == (45, 90)
    operator.set("reward.max_count", 60)
    assert controls.answer.text() == "Raise cap (rewards) from 50 to 60?"
    assert engine.protocol.reward.max_count == 50
    operator.click(controls.yes)
    assert operator.figure("Rewards").endswith("/ 60")

    operator.set("reward.pulse_ms", 900)
    operator.wait_for_every_panel()
    field = operator.console.browser.settings.fields["reward.pulse_ms"]
    assert (field.text(), "above max_pulse_ms" in controls.answer.text()) == ("45", True)
    operator.click(field)
    operator.press(Qt.Key.Key_Space, widget=field)
    assert operator.state == "PAUSED"


def test_blocks_are_chosen_extended_and_repeated_with_the_mouse(show):
    blocks = [{"kind": "rest", "label": label, "duration_s": 60} for label in "ABC"]
    operator = Operator(show, blocks=blocks, wait_for_operator=True)
    console = operator.console

    def click_block(place):
        operator.click(console.timeline, pos=console.timeline.areas()[place][0].center().toPoint())

    click_block(1)
    operator.press(Qt.Key.Key_F5)
    for name in ("+5 min", "Repeat"):
        operator.click(console.block_buttons[name])
    left = [console.behaviour.values[f"{what} ends in"].text() for what in ("Block", "Session")]
    assert left == ["5:59", "7:59"]
    click_block(0)
    assert console.controls.answer.text() == "End block B, and go to A?"
    operator.click(console.controls.yes)
    assert operator.figure("Block").startswith("A")


def test_a_movement_block_shows_the_hand_against_the_limits_in_force_and_the_errors(show):
    own = {"movement": {"radius_mm": 11, "hold_min_ms": 0, "hold_max_ms": 0, "reach_limit_ms": 900}}
    operator = Operator(show, blocks=[{"kind": "movement", "set": own}, {"kind": "bmi"}])
    console, session = operator.console, operator.session
    for _ in range(8):
        time_ns = np.arange(session.now_ns, session.now_ns + 200 * MS, 10 * MS)
        session.give(Samples("source", "hand", time_ns, np.tile(np.float32([3, 0, 4, 2]), 20)))
        operator.wait(0.2)
    hand, direction = console.hand, next(p.direction for p in session.all(Phase) if p.name == "go")
    assert console.middle.currentWidget() is hand
    assert (set(hand.from_origin.yData), set(hand.grip.yData), set(hand.radius.yData)) == (
        {5},
        {2},
        {11},
    )
    to_target_mm = np.linalg.norm(np.subtract(along(direction, 48.5), (3, 0, 4)))
    assert np.nanmax(hand.from_target.yData) == pytest.approx(to_target_mm)
    assert console.mirror.task.radius_mm == 11
    figures = console.behaviour.values
    assert (figures["Trials won"].text(), figures["Errors"].text()) == ("0 of 1 (0%)", "1 too slow")


def test_a_candidate_is_filtered_looked_at_and_heard(show, monkeypatch):
    streams = []

    def output_stream(callback, **_):
        streams.append(callback)
        return SimpleNamespace(samplerate=10_000, start=lambda: None, close=streams.clear)

    monkeypatch.setitem(sys.modules, "sounddevice", SimpleNamespace(OutputStream=output_stream))
    periods_ms = {"a": 10, "b": 100, "c": 100, "d": 125}
    operator = Operator(
        show, trains={u: np.arange(0, 60 * S, ms * MS) for u, ms in periods_ms.items()}
    )
    browser, picker = operator.console.browser, operator.console.browser.picker
    operator.session.give(UsedElectrodes(("b",)))
    operator.wait(5.6)
    picker.only_eligible.click()
    assert browser.units.order == [0, 2, 3]  # with the target, whatever its rate
    operator.select_row(2)
    assert picker.candidate.summary.text() == "d: 8.0 Hz, 0.0% of intervals under 2 ms"
    edges, counts = picker.candidate.histogram.getData()
    assert 10 ** edges[counts.argmax()] < 125 < 10 ** edges[counts.argmax() + 1]

    picker.listen.click()
    sound = np.zeros((10, 2000, 1))
    for piece in sound:
        operator.wait(0.2)
        streams[0](piece, len(piece))
    clicks = np.flatnonzero(np.diff(sound.ravel() > 0.3, prepend=False))[::2]
    assert len(clicks) > 12 and set(np.diff(clicks)) == {1250}
    picker.listen.click()
    assert streams == []


def test_an_ensemble_is_changed_a_unit_at_a_time(show):
    operator = Operator(show, ensemble={"up": "a", "down": "b"})
    picker, controls = operator.console.browser.picker, operator.console.controls
    operator.wait_for_every_panel()
    for row, sign, members in ((2, 1, "a + c - b"), (0, -1, "c - b - a"), (1, -1, "c - a")):
        operator.select_row(row)
        operator.click(picker.sides[sign])
        operator.click(controls.yes)
        assert operator.session.feed.target == members
    assert operator.session.feed.record.members_of("a - b") == {"a": 1, "b": -1}


def test_the_log_keeps_every_alarm_but_not_the_automatic_threshold_s_moves(show):
    operator = Operator(show, threshold_hz="auto", auto={"every_s": 1})
    session, log = operator.session, operator.console.browser.log
    session.give(Health("source", "alarm", "Loose."), Connected("hand", "sim", "hand"))
    session.run(30, every_ms=1000)
    session.give(*[Command("note", "x")] * 2100)
    operator.wait()
    log.refresh()
    assert len(set(session.feed.record.threshold_hz)) > 2
    assert "(automatic)" not in log.lines.toPlainText()
    log.only_alarms.click()
    assert log.lines.toPlainText() == "0:00  ALARM: Loose."
    assert operator.console.behaviour.stand_ins.text() == "SIMULATED HAND"
