"""Everyday accidents, on real processes. They assert only what holds under any load."""

import os
import shutil
import signal
from contextlib import chdir, closing
from pathlib import Path

import psutil
import pytest

from bmiloop.graph.plan import find_plan
from bmiloop.gui.model.feeds import open_feed
from bmiloop.messages import Reward
from bmiloop.rig.home import home
from bmiloop.session.log import SessionLog
from support.cerebus import free_address, onsets_s, output_is_high
from support.cli import bmiloop, earned_ns, is_running, sets, sql, wait_until, write_table
from support.needs import only_on_linux

pytestmark = only_on_linux
KEYS = {"threshold_hz": 30, "iti_ms": 100, "reward.min_interval_ms": 600, "reward.pulse_ms": 300}


@pytest.fixture
def nsp(tmp_path, start_emulator):
    """An emulated NSP, which watches the valve from outside, and the words that run on it."""
    table, address = write_table(tmp_path / "a.csv", {"a": 40}, 900), free_address()
    emulator = start_emulator("cerebus", "--source", table, "--address", address)
    emulator.words = "bmi-only", "--source", address, "--reward", "cerebus"
    emulator.words += (*sets(KEYS | {"target": "ch1#1"}),)
    return emulator


def earn_more(run):
    """Wait for another reward to be on the disk."""

    def count():
        with closing(SessionLog(run.folder)) as log:
            return len(list(log.read(Reward)))

    n_before = count()
    wait_until(lambda: count() > n_before)


def restart(run, name):
    victim = run.children()[name]
    victim.kill()
    wait_until(lambda: run.children().get(name, victim) != victim)
    run.run_for(1)
    earn_more(run)


def assert_every_opening_is_logged(nsp, folder):
    wait_until(lambda: not output_is_high(nsp))
    bmiloop("verify", folder)
    ((presumed,),) = sql(folder, "SELECT total(presumed) FROM restarts")
    assert 0 < len(onsets_s(nsp)) <= len(earned_ns(folder)) + presumed


def follow_rescue(run):
    wait_until(lambda: "Steer it from now on" in run.output)
    (run.folder,) = (home() / "rescued").iterdir()
    wait_until(lambda: (alarm := run.alarms().get("recorder")) and str(run.folder) in alarm.text)


def fill_disk(run):
    """No file of the recorder's may grow, or be written beyond its first byte."""
    run.children()["recorder"].rlimit(psutil.RLIMIT_FSIZE, (1, 1))
    wait_until(lambda: (alarm := run.alarms().get("recorder")) and "Cannot write" in alarm.text)
    assert run.ask("note", "while the disk was full").outcome == "done"


def test_a_session_outlives_a_hang_up_a_rename_and_deletion_and_sigterm_leaves_it_open(
    start_run, table, tmp_path
):
    run = start_run("bmi-only", "--source", table, *sets({"target": "a"}))
    for number in (signal.SIGHUP, signal.SIGTSTP):
        run.process.send_signal(number)
    wait_until(lambda: "Ctrl-Z is ignored" in run.output)
    run.folder = run.folder.rename(tmp_path / "renamed")
    bmiloop("ctl", run.folder, "note", "before")
    assert "still running" in bmiloop("resume", run.folder, status=2).stderr
    shutil.rmtree(run.folder)
    follow_rescue(run)
    bmiloop("ctl", run.folder, "note", "after")
    run.process.terminate()
    run.finish(status=143)
    assert run.output.endswith(f"Go on with: bmiloop resume {run.folder}\n")
    assert "has not ended" in bmiloop("verify", run.folder).stdout
    assert sql(run.folder, "SELECT argument FROM commands") == [("before",), ("after",)]


@pytest.mark.long
@pytest.mark.parametrize("taken", ["the folder", "session.sqlite", "session.sqlite-wal"])
def test_a_rescued_session_goes_on_through_restarts(taken, nsp, start_run, tmp_path):
    (folder := tmp_path / "S").mkdir()
    with chdir(folder):  # so that the run's working folder can go too
        run = start_run(*nsp.words, folder=folder)
    earn_more(run)
    with closing(open_feed(run.folder)) as feed:
        server = shutil.copytree(run.folder, tmp_path / "server")
        if taken == "the folder":
            shutil.rmtree(run.folder)
        else:
            (run.folder / taken).unlink()
        follow_rescue(run)
        wait_until(lambda: feed.refresh(0) or feed.record.rewards)  # which it reads from the disk
    assert str(run.folder) in bmiloop("ctl", server, "stop", status=1).stderr
    assert "is a copy" in bmiloop("resume", server, status=2).stderr
    for name in ("recorder", "engine"):
        restart(run, name)
    run.stop()
    assert run.output.endswith(f"Session: {run.folder}\n")
    assert folder.exists() == (taken != "the folder")
    assert f"it went on in {run.folder}" in bmiloop("resume", server, status=2).stderr
    assert_every_opening_is_logged(nsp, run.folder)


@pytest.mark.long
def test_a_session_follows_its_renamed_parent_and_outlives_a_cleaned_temporary_folder(
    nsp, start_run, tmp_path
):
    (day := tmp_path / "day").mkdir()
    run = start_run(*nsp.words, folder=day / "S")
    run.folder = day.rename(tmp_path / "night") / "S"
    run.output_file = run.folder.with_suffix(".out")
    private = Path(find_plan(run.folder).private)
    private.rename(tmp_path / "cleaned")
    assert "still running" in bmiloop("resume", run.folder, status=2).stderr
    wait_until((private / "reward.low").exists)
    for name in ("recorder", "engine"):
        restart(run, name)
    run.stop()
    assert run.output.endswith(f"Session: {run.folder}\n")
    assert "rescued" not in run.output
    assert [path.name for path in run.folder.iterdir()] == ["session.sqlite"]
    assert_every_opening_is_logged(nsp, run.folder)


@pytest.mark.long
def test_a_closed_terminal_fails_nothing_not_even_the_summary(nsp, start_run):
    master, terminal = os.openpty()
    run = start_run(*nsp.words, stdout=terminal)
    os.close(terminal)
    os.close(master)
    run.process.send_signal(signal.SIGHUP)
    run.run_for(1)
    earn_more(run)
    run.stop()
    assert_every_opening_is_logged(nsp, run.folder)


@pytest.mark.long
def test_of_two_resumes_one_wins_while_orphans_still_shut_down(nsp, start_run, tmp_path):
    first = start_run(*nsp.words)
    earn_more(first)
    orphans = first.children().values()
    first.process.kill()
    rivals = []
    for name in ("a", "b"):
        (temporary := tmp_path / name).mkdir()
        (link := tmp_path / f"link-{name}").symlink_to(first.folder)  # for an output of its own
        env = {"TMPDIR": str(temporary)}
        rivals.append(start_run(folder=link, resume=True, wait=False, env=env))
    (loser,) = wait_until(lambda: [run for run in rivals if run.process.poll() is not None])
    loser.finish(status=2)
    assert "still running" in loser.output or "in use" in loser.output
    (winner,) = set(rivals) - {loser}
    winner.wait_for_ticks()
    assert not any(map(is_running, orphans))
    earn_more(winner)
    winner.stop()
    assert_every_opening_is_logged(nsp, first.folder)


@pytest.mark.long
@pytest.mark.parametrize("ending", ["stop", "SIGTERM", "SIGKILL"])
def test_what_the_recorder_could_not_take_is_not_lost(ending, nsp, start_run):
    run = start_run(*nsp.words)
    earn_more(run)
    fill_disk(run)
    if ending == "stop":
        run.stop()
    else:
        run.process.send_signal(signal.Signals[ending])
        run.finish(status=143 if ending == "SIGTERM" else -signal.SIGKILL)
        if ending == "SIGKILL":
            assert "bmiloop recover" in bmiloop("verify", run.folder).stderr
        start_run(folder=run.folder, resume=True).stop()
    assert ("while the disk was full",) in sql(run.folder, "SELECT argument FROM commands")
    assert list((home() / "rescued").iterdir()) == []
    assert_every_opening_is_logged(nsp, run.folder)


@pytest.mark.long
def test_an_artefact_stops_the_valve_and_is_told_everywhere_until_it_is_acknowledged(
    tmp_path, start_emulator, start_run
):
    (table := tmp_path / "a.csv").write_text(
        "unit,time_s\n" + "".join(f"a,{ms / 1000}\n" for ms in range(300_000))
    )
    nsp = start_emulator("cerebus", "--source", table, "--address", address := free_address())
    options = sets(KEYS | {"target": "ch1#1"})
    run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *options)
    wait_until(lambda: "ALARM: Unit ch1#1 fires faster" in run.output)
    run.run_for(2)
    assert "ALARM: Unit ch1#1" in bmiloop("ctl", run.folder, "status").stdout
    assert onsets_s(nsp) == []
    assert "unit ch1#1" in bmiloop("ctl", run.folder, "acknowledge").stdout
    earn_more(run)
    assert "ALARM (acknowledged): Unit ch1#1" in bmiloop("ctl", run.folder, "status").stdout
    run.stop()
    assert_every_opening_is_logged(nsp, run.folder)
    assert "acknowledged: Unit ch1#1 fires faster" in bmiloop("info", run.folder).stdout


@pytest.mark.long
def test_a_resumed_session_pays_nothing_for_a_unit_that_is_gone(
    tmp_path, start_emulator, start_run
):
    address, options = free_address(), sets(KEYS | {"target": "ch2#1", "rule.side": "below"})
    both = write_table(tmp_path / "both.csv", {"ch2#1": 40, "ch2#0": 20}, 900)
    nsp = start_emulator("cerebus", "--source", both, "--address", address)
    run = start_run("bmi-only", "--source", address, "--reward", "cerebus", *options)
    earn_more(run)
    run.process.terminate()
    run.finish(status=128 + signal.SIGTERM)
    nsp.stop()
    renumbered = write_table(tmp_path / "renumbered.csv", {"ch2#2": 40, "ch2#0": 20}, 900)
    nsp = start_emulator("cerebus", "--source", renumbered, "--address", address)
    run = start_run(folder=run.folder, resume=True)
    wait_until(lambda: "target unit" in run.alarms())
    block_ns = run.status().block_ns
    run.run_for(4)
    assert (onsets_s(nsp), run.status().block_ns) == ([], block_ns)
    bmiloop("ctl", run.folder, "target", "ch2#2")
    wait_until(lambda: onsets_s(nsp))
    run.stop()
