"""The windows on real sessions and in real processes."""

import sys
from contextlib import closing
from time import monotonic
from types import ModuleType, SimpleNamespace

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import bmiloop as api
from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import find_plan
from bmiloop.gui import launch
from bmiloop.gui.console.window import Console
from bmiloop.gui.display.window import Display
from bmiloop.gui.model.feeds import open_feed
from support.cli import bmiloop, installed_bmiloop, sets, sql, wait_until
from support.needs import only_on_linux


def test_the_windows_attach_to_a_live_session(application, show, start_run, table):
    run = start_run("bmi-only", "--source", table, *sets({"target": "a"}))
    with closing(Display(find_plan(run.folder))) as display:
        wait_until(lambda: application.processEvents() or display.picture.corners)
        assert display.windowFlags() & Qt.WindowType.WindowStaysOnTopHint
        wait_until(lambda: QTest.keyClick(display, " ") or run.status().state == "paused")
    assert ("pause", "display") in wait_until(
        lambda: sql(run.folder, "SELECT name, origin FROM commands")
    )
    run.ask("resume")
    attach_and_pause(show, run)


@pytest.mark.long
def test_a_session_outlasts_a_long_frozen_console_and_a_killed_display(show, start_run, table):
    options = "--source", table, "--hand", "mouse", *sets({"target": "a"})
    run = start_run("bmi-only", *options, env={"QT_QPA_PLATFORM": "offscreen"}, windows=True)

    def n_samples():
        return sql(run.folder, "SELECT count(*) FROM samples")[0][0]

    windows = run.children()
    windows["console"].suspend()
    run.run_for(10)
    windows["console"].kill()
    wait_until(lambda: "bmiloop console" in run.output)
    wait_until(n_samples)
    windows["display"].kill()
    wait_until(lambda: run.children().get("display", windows["display"]) != windows["display"])
    before = n_samples()
    wait_until(lambda: n_samples() > before + 50)
    attach_and_pause(show, run)


def attach_and_pause(show, run):
    """A busy machine may rightly refuse any reward, so nothing here needs one to be given."""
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


@only_on_linux
def test_without_a_display_it_says_so(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "There is no display" in bmiloop("console", tmp_path, status=1).stderr
    monkeypatch.setenv("DISPLAY", "nonsense")  # Qt itself would abort the process
    assert "--headless" in installed_bmiloop("console", tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("system", "words"), [("linux", "apt install"), ("win32", "Visual C++"), ("darwin", "macOS")]
)
def test_the_advice_on_a_qt_that_does_not_load_suits_the_system(monkeypatch, system, words):
    monkeypatch.setitem(sys.modules, "PySide6.QtCore", ModuleType("without its library"))
    monkeypatch.setattr(launch, "sys", SimpleNamespace(platform=system))
    with pytest.raises(BmiloopError) as refusal:
        launch.open_start_dialog()
    assert words in str(refusal.value) and ("sudo" in str(refusal.value)) == (system == "linux")


@pytest.mark.parametrize(
    ("screen", "status", "finding"),
    [(1, 0, "ok screen The subject's display will be on screen 1"), (2, 1, "PROBLEM screen There")],
)
def test_the_doctor_checks_the_saved_screen(application, monkeypatch, screen, status, finding):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    bmiloop("rig", "--screen", screen)
    doctor = installed_bmiloop("doctor", status=status)
    assert finding in " ".join(doctor.stdout.split())
