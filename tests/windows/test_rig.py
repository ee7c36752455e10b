"""What only Windows can show. `make test-windows` runs these under Wine."""

import json
import subprocess
import sys

import pytest

from support.cerebus import free_address, output_is_high, pulses_ms
from support.cli import installed_bmiloop, is_running, sets, sql, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or Wine")

OWN_CONSOLE = 0x08000000  # CREATE_NO_WINDOW
# Windows delivers a console's events by starting a thread in CtrlRoutine, then ends the process.
CLOSABLE = """
import ctypes, os, pathlib, sys, threading, time
from bmiloop.cli import main

def close_when_told():
    while not pathlib.Path(os.environ["CLOSE"]).exists():
        time.sleep(0.01)
    shared = (ctypes.c_uint32 * 99)()
    n_sharing = ctypes.windll.kernel32.GetConsoleProcessList(shared, 99)
    print("sharing the console:", shared[:n_sharing])
    ctypes.WinDLL("kernelbase").CtrlRoutine(2)
    os._exit(9)

threading.Thread(target=close_when_told, daemon=True).start()
main()
"""
ON_A_CONSOLE = """
import ctypes, msvcrt, os, sys
from bmiloop.cli.status_line import StatusLine

kernel32, report = ctypes.windll.kernel32, os.dup(1)
kernel32.SetConsoleOutputCP(437)
os.dup2(os.open("CONOUT$", os.O_RDWR), 1)
sys.stdout = open(1, "w", encoding="utf-8", closefd=False)
line = StatusLine()
line.say("D:\\\\M\\u00fcller\\\\\\u03b1")
line.close()
text, n = ctypes.create_unicode_buffer(400), ctypes.c_uint32()
screen = ctypes.c_void_p(msvcrt.get_osfhandle(1))
kernel32.ReadConsoleOutputCharacterW(screen, text, 399, 0, ctypes.byref(n))
os.write(report, text.value.encode())
"""


def test_a_replay_verifies_under_a_name_beyond_ascii(table, tmp_path):
    folder = tmp_path / "Müller α"  # noqa: RUF001
    installed_bmiloop("replay", table, "--out", folder, *sets({"target": "a", "threshold_hz": 30}))
    installed_bmiloop("verify", folder)
    assert json.loads(installed_bmiloop("info", folder, "--json").stdout)["rewards"] > 10


def test_a_live_session_is_steered_by_ctl_on_a_fine_clock_and_at_a_high_priority(table, start_run):
    keys = sets({"target": "a", "threshold_hz": 1000})
    run = start_run("bmi-only", "--source", table, *keys, env={"BMILOOP_REALTIME": "1"})
    for words in (["threshold", 900], ["target", "c"], ["note", "Grüße"], ["pause"], ["resume"]):
        installed_bmiloop("ctl", run.folder, *words)
    wait_until(lambda: run.ask("reward").outcome == "done")
    assert "threshold 900" in installed_bmiloop("ctl", run.folder, "status").stdout
    engine = run.children()["engine"]
    assert 0x80 in [process.nice() for process in (engine, *engine.children())]
    installed_bmiloop("ctl", run.folder, "stop")
    run.finish()
    installed_bmiloop("verify", run.folder)
    assert ("note", "Grüße") in sql(run.folder, "SELECT name, argument FROM commands")
    latencies_ns = [ns for (ns,) in sql(run.folder, "SELECT latency_ns FROM latencies")]
    assert min(latencies_ns) > 0 and any(ns % 1_000_000 for ns in latencies_ns)


def test_a_killed_engine_and_a_killed_run_both_go_on(table, start_run):
    run = start_run("bmi-only", "--source", table, *sets({"target": "c", "threshold_hz": 30}))
    run.children()["engine"].kill()
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM restarts"))
    run.run_for(1)
    children = run.children()
    run.process.kill()
    wait_until(lambda: not any(map(is_running, children.values())))
    resumed = start_run(folder=run.folder, resume=True)
    resumed.run_for(1)
    resumed.stop()
    assert len(sql(run.folder, "SELECT 1 FROM restarts")) == 2


def test_closing_the_console_shuts_the_valve_and_leaves_the_session_to_be_resumed(
    table, start_emulator, start_run, tmp_path
):
    address = free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    keys = {"target": "ch3#1", "threshold_hz": 1000, "reward.max_pulse_ms": 10_000}
    rig = "--source", address, "--reward", "cerebus"
    command, env = [sys.executable, "-P", "-u", "-c", CLOSABLE], {"CLOSE": str(tmp_path / "close")}
    run = start_run(
        "bmi-only", *rig, *sets(keys), command=command, env=env, creationflags=OWN_CONSOLE
    )
    ours = {p.pid for child in run.children().values() for p in (child, *child.children())}
    wait_until(lambda: run.ask("reward", "10000").outcome == "done")
    wait_until(lambda: output_is_high(emulator))
    (tmp_path / "close").touch()
    run.finish(status=128 + 21)
    sharing = json.loads(run.output.partition("sharing the console:")[2].splitlines()[0])
    assert sharing and not ours & set(sharing)
    assert "bmiloop resume" in run.output
    assert wait_until(lambda: pulses_ms(emulator))[0] < 10_000
    assert sql(run.folder, "SELECT cause FROM rewards") == [("manual",)]


def test_the_status_line_reaches_a_console_as_unicode():
    shown = subprocess.run(
        [sys.executable, "-P", "-c", ON_A_CONSOLE], capture_output=True, creationflags=OWN_CONSOLE
    )
    assert "D:\\M\u00fcller\\\u03b1" in shown.stdout.decode(), shown.stderr
