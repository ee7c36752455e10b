"""Keeping the computer awake, against mock desktops on a bus of the test's own."""

import subprocess
import sys
from contextlib import closing
from os import environ
from queue import SimpleQueue
from threading import Event

import pytest

from bmiloop import awake
from bmiloop.awake import Risks, advise, find_risks, keep_awake
from support.cli import wait_until
from support.desktop import GNOME, LOGIND, POWER, SAVER, Bus
from support.needs import only_on_linux, require_qt

WAYLAND = {"XDG_CURRENT_DESKTOP": "mock", "WAYLAND_DISPLAY": "mock"}
HOLD = """
import sys
from bmiloop.awake import keep_awake
with keep_awake(screen=True, say=lambda text: print(text, flush=True)):
    sys.stdin.readline()
sys.stdin.readline()
"""


@pytest.mark.parametrize(
    ("platform", "variables", "has_login_screen", "risks"),
    [
        ("linux", {}, False, Risks(sleeps=False, blanks=False)),
        ("linux", {}, True, Risks(sleeps=True, blanks=False)),
        ("linux", {"XDG_CURRENT_DESKTOP": "XFCE"}, False, Risks(sleeps=True, blanks=False)),
        ("linux", WAYLAND, False, Risks(sleeps=True, blanks=True)),
        ("win32", {}, False, Risks(sleeps=True, blanks=True)),
    ],
)
def test_only_a_server_has_nothing_to_fear(platform, variables, has_login_screen, risks):
    assert find_risks(platform, variables, has_login_screen) == risks


@pytest.mark.parametrize("sleeps", [False, True])
@pytest.mark.parametrize("blanks", [False, True])
def test_the_advice_names_only_what_is_at_risk(sleeps, blanks):
    advice = advise(Risks(sleeps, blanks))
    assert ("suspend" in advice, "screen saver" in advice) == (sleeps, blanks)
    assert bool(advice) == (sleeps or blanks)


def test_a_desktop_that_hangs_delays_nothing_and_one_that_fails_is_reported(monkeypatch):
    fails, said = Event(), SimpleQueue()

    class Hanging:
        def __enter__(self):
            fails.wait()
            raise OSError

        def __exit__(self, *_):
            pass

    monkeypatch.setattr(awake, "_ask_desktop", lambda screen: Hanging())
    monkeypatch.setenv("XDG_CURRENT_DESKTOP", "mock")
    with keep_awake(screen=False, say=said.put):
        pass
    assert said.empty()
    fails.set()
    assert said.get() == advise(Risks(sleeps=True, blanks=False))


def hold(bus):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    env = environ | bus.env | WAYLAND
    return subprocess.Popen([sys.executable, "-c", HOLD], env=env, text=True, **pipes)


@only_on_linux
@pytest.mark.long
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize(
    ("services", "held"),
    [
        ([SAVER, POWER], {SAVER, POWER}),
        ([GNOME], {f"{GNOME} 4", f"{GNOME} 8"}),  # its flags for suspend and for idleness
        ([SAVER, LOGIND], {SAVER, "idle:sleep"}),
    ],
)
def test_each_desktop_is_held_until_the_end_or_a_kill(tmp_path, services, held, is_killed):
    with closing(Bus(tmp_path, services)) as bus, hold(bus) as process:
        wait_until(lambda: bus.held() == held)
        if is_killed:
            process.kill()
        else:
            print(file=process.stdin, flush=True)
        wait_until(lambda: not bus.held())
        assert process.communicate() == ("", "")


@only_on_linux
@pytest.mark.long
def test_what_cannot_be_held_is_said_once_and_nothing_else_is_printed(tmp_path):
    with closing(Bus(tmp_path, [LOGIND], may_block_sleep=False)) as bus, hold(bus) as process:
        assert process.stdout.readline().strip() == advise(Risks(sleeps=True, blanks=True))
        wait_until(lambda: bus.held() == {"idle"})
        assert process.communicate() == ("", "")


@only_on_linux
@pytest.mark.long
@pytest.mark.parametrize("windows", [False, True])
def test_a_live_session_holds_the_computer_and_with_windows_the_screen(
    tmp_path, start_run, table, windows
):
    require_qt()
    with closing(Bus(tmp_path, [SAVER, LOGIND])) as bus:
        env = bus.env | {"QT_QPA_PLATFORM": "offscreen"}
        run = start_run("bmi-only", "--source", table, env=env, windows=windows)
        wait_until(lambda: bus.held() == ({"idle:sleep", SAVER} if windows else {"idle:sleep"}))
        run.stop()
        wait_until(lambda: not bus.held())
