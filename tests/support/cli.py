"""The installed command, run as a user runs it."""

import os
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import (
    chdir,
    closing,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from io import StringIO
from pathlib import Path

import numpy as np
import psutil
import pytest

from bmiloop.cli import run_command
from bmiloop.errors import BmiloopError
from bmiloop.graph.client import open_client
from bmiloop.graph.plan import find_plan
from bmiloop.messages import Command
from bmiloop.offline.verify import verify
from bmiloop.session.log import SessionLog
from support.bench import poisson_train

COMMAND = str(Path(sys.executable).with_name("bmiloop"))


def bmiloop(*words, status=0, cwd=None):
    """Run a command in this process, which saves the second that a new one takes to start."""
    words, stdout, stderr = list(map(str, words)), StringIO(), StringIO()
    with (
        chdir(cwd or "."),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        pytest.raises(SystemExit) as leaving,
    ):
        run_command(words)
    outputs = stdout.getvalue(), stderr.getvalue()
    return _checked(subprocess.CompletedProcess(words, leaving.value.code, *outputs), status)


def installed_bmiloop(*words, status=0, **options):
    """Run the installed command in a process of its own, for what depends on the environment."""
    done = subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, **options)
    return _checked(done, status)


def _checked(done, status):
    assert "Traceback" not in done.stderr
    assert "has a fault" not in done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def sets(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def install_plugin(folder, code, group, entry):
    """A lab's own package, named mylab. Give the environment in which it is installed."""
    (folder / "mylab.py").write_text(code)
    (info := folder / "mylab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mylab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[bmiloop.{group}]\n{entry}\n")
    return {"PYTHONPATH": str(folder)}


def manual_s_code(page, fence="python"):
    text = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8")
    return re.search(rf"```{fence}\n(.*?)```", text, re.DOTALL)[1]


def write_table(path, rates_hz, duration_s, start_s=0, seed=0):
    rng = np.random.default_rng(seed)
    trains = {
        u: poisson_train(rng, hz, start_s, start_s + duration_s) for u, hz in rates_hz.items()
    }
    rows = (f"{u},{ns // 10**9}.{ns % 10**9:09d}\n" for u, train in trains.items() for ns in train)
    path.write_text("unit,time_s\n" + "".join(rows), "utf-8")
    return path


def sql(folder, query, *parameters):
    with closing(sqlite3.connect(folder / "session.sqlite")) as db, db:
        return db.execute(query, parameters).fetchall()


def earned_ns(folder):
    """The times of the rewards that passed the gate."""
    return [ns for (ns,) in sql(folder, "SELECT time_ns FROM rewards ORDER BY 1")]


def wait_until(condition, timeout_s=120):
    """The limit only keeps a broken test from hanging, so it is generous."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return result


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Run:
    """A `bmiloop run` in the background, from the moment that its ticks begin."""

    def __init__(
        self,
        folder,
        words,
        env=None,
        stdout=None,
        windows=False,
        resume=False,
        report=False,
        command=(COMMAND,),
        **more,
    ):
        self.folder = folder
        self.output_file = folder.with_suffix(".out")
        words = ["resume", folder] if resume else ["run", *words, "--out", folder]
        words += [] if report else ["--no-report"]
        with self.output_file.open("w") as output:
            self.process = subprocess.Popen(
                [*command, *map(str, [*words, *["--headless"] * (not windows)])],
                stdout=stdout or output,
                stderr=output,
                env=os.environ | (env or {}),
                **more,
            )
        self._seen = []

    def wait_for_ticks(self):
        def ticking():
            assert self.process.poll() is None, self.output
            with suppress(BmiloopError):
                return (reply := self.ask()) and reply.status.tick

        wait_until(ticking)
        self.children()

    @property
    def output(self):
        return self.output_file.read_text()

    def ask(self, *command):
        with open_client(find_plan(self.folder).endpoints) as client:
            return client.ask(Command(*command), timeout_s=60) if command else client.ask()

    def status(self):
        return wait_until(self.ask).status

    def alarms(self):
        return {alarm.part: alarm for alarm in self.status().alarms}

    def run_for(self, seconds):
        until_ns = self.status().tick.time_ns + seconds * 1e9
        wait_until(lambda: self.status().tick.time_ns >= until_ns)

    def children(self):
        children = {}
        # On Windows each Python is started by a launcher. The first of a name is that one.
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if "bmiloop.graph.node" in (words := child.cmdline()):
                    children.setdefault(words[-1], child)
        self._seen += children.values()
        return children

    def finish(self, status=0):
        assert self.process.wait(120) == status, self.output
        assert "Traceback" not in self.output
        wait_until(lambda: not any(map(is_running, self._seen)))

    def stop(self):
        assert self.ask("stop").outcome == "done"
        self.finish()
        with closing(SessionLog(self.folder)) as log:
            assert verify(log).finished

    def kill_all(self):
        with suppress(psutil.Error):
            self.children()
        self.process.kill()
        self.process.wait()
        for child in self._seen:
            with suppress(psutil.Error):
                child.kill()


class Emulator:
    """A `bmiloop emulate` in the background, from the moment that it prints "Serving"."""

    def __init__(self, output, words):
        self._output = output
        with output.open("w") as file:
            command = [COMMAND, "emulate", *map(str, words)]
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

    def wait_until_serving(self):
        wait_until(lambda: "Serving" in self.output or self.process.poll() is not None)
        assert self.process.poll() is None, self.output

    @property
    def output(self):
        return self._output.read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait(120)
        assert "Traceback" not in self.output
