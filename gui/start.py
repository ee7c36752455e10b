"""The start dialog. It runs `bmiloop doctor` and `bmiloop run`, as an operator would."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from PySide6.QtCore import QTimer
from PySide6.QtGui import QFontDatabase, QGuiApplication
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import find_plan
from bmiloop.protocol.load import shipped_protocols
from bmiloop.session.writer import default_folder

from .memory import recall, remember
from .theme import DIM, button, em, label

_SOURCES = (
    "sim",
    "cerebus://nsp",
    "cerebus://hub1",
    "cerebus://nplay",
    "lsl://NAME",
    "openephys://127.0.0.1:5556",
)
_HANDS = "", "mouse", "cerebus://gemini-nsp", "lsl://NAME"
_DEVICES = "none", "serial://PORT", "cerebus", "cerebus://gemini-nsp", "lsl://NAME"


class _Job:
    """A command in a process group of its own, so that a session outlives this dialog."""

    def __init__(self, *words: str) -> None:
        self.name = words[0]
        self._output: IO[bytes] = TemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-P", "-m", "bmiloop", *words]
        self.process = subprocess.Popen(
            command, stdout=self._output, stderr=self._output, start_new_session=True
        )

    def take_output(self) -> str:
        """All that the command printed. Call it once, after the command has ended."""
        with self._output as output:
            output.seek(0)
            return output.read().decode(errors="replace")


class StartDialog(QWidget):
    """A form for a session's choices, which are remembered for the next time."""

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("bmiloop")
        self.resize(em(64), em(47))
        self.fields: dict[str, QComboBox] = {}
        self._form = QFormLayout()
        screens = [f"{n + 1}: {s.name()}" for n, s in enumerate(QGuiApplication.screens())]
        self._add("subject", "Subject", [""], "a name, which keeps its history of electrodes")
        self._add("protocol", "Protocol", ["demo", *shipped_protocols()], browse="file")
        self._add("source", "Source", list(_SOURCES), browse="file")
        self._add("hand", "Hand", list(_HANDS), "from the source")
        self._add("reward", "Reward device", list(_DEVICES))
        self._add("stimulator", "Stimulator", ["none", "serial://PORT", "cerebus?output=2"])
        self._add("screen", "Subject's screen", ["", *screens], "the second, or else a window")
        self._add("folder", "Sessions go in", [str(Path("sessions").resolve())], browse="folder")

        self.report = QPlainTextEdit(readOnly=True, placeholderText="Start checks the rig first.")
        font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
        font.setPixelSize(em(0.95))
        self.report.setFont(font)
        self.check, self.pulse = button("Check the rig"), button("Check, with a test pulse")
        self.open, self.attach = button("Open a session…"), button("Attach to the running session")
        self.start = button("Start")
        self.check.clicked.connect(lambda: self._examine())
        self.pulse.clicked.connect(lambda: self._examine("--pulse"))
        self.open.clicked.connect(self._choose_session)
        self.attach.clicked.connect(lambda: self._launch("console", recall("last")))
        self.start.clicked.connect(self._start)
        buttons = QHBoxLayout()
        for each in (self.open, self.attach, None, self.check, self.pulse, self.start):
            if each:
                buttons.addWidget(each)
            else:
                buttons.addStretch()
        page = QVBoxLayout(self)
        page.addWidget(label("New session", size=1.6, bold=True))
        page.addWidget(label("It records at once. The first block waits for you.", colour=DIM))
        page.addLayout(self._form)
        page.addWidget(self.report, stretch=1)
        page.addLayout(buttons)

        self.jobs: list[_Job] = []
        self._to_start: list[str] | None = None  # the choices that the doctor is checking for Start
        self._approved: list[str] | None = None  # the choices that it passed, warnings or not
        self.timer = QTimer(self)
        self.timer.timeout.connect(self._poll_jobs)
        self.timer.start(200)
        self._poll_jobs()

    def _add(
        self, key: str, title: str, choices: list[str], hint: str = "", browse: str = ""
    ) -> None:
        field = self.fields[key] = QComboBox(editable=True)
        field.addItems(list(dict.fromkeys([recall(key, choices[0]), *choices])))
        if editor := field.lineEdit():
            editor.setPlaceholderText(hint)
        row = QHBoxLayout()
        row.addWidget(field, stretch=1)
        if browse:
            row.addWidget(chooser := button("Browse…"))
            chooser.clicked.connect(lambda: self._browse(field, browse))
        self._form.addRow(title, row)

    def _browse(self, field: QComboBox, what: str) -> None:
        if what == "file":
            path = QFileDialog.getOpenFileName(self)[0]
        else:
            path = QFileDialog.getExistingDirectory(self)
        if path:
            field.setCurrentText(path)

    def _choose_session(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "A session", str(self._folder())):
            self._launch("console", path)

    def _value(self, key: str) -> str:
        return self.fields[key].currentText().strip()

    def _folder(self) -> Path:
        # Path.expanduser would raise while ~name is only half typed.
        return Path(os.path.expanduser(self._value("folder")))  # noqa: PTH111

    def _rig_options(self) -> list[str]:
        options = [
            f"--{key}={self._value(key)}"
            for key in ("source", "hand", "reward", "stimulator")
            if self._value(key)
        ]
        if subject := self._value("subject"):
            quoted = json.dumps(subject, ensure_ascii=False)  # which is also how TOML quotes it
            options.append(f"--set=subject={quoted}")
        return options

    def _doctor_options(self) -> list[str]:
        return [
            *self._rig_options(),
            f"--protocol={self._value('protocol')}",
            f"--out={self._folder()}",
        ]

    def _examine(self, *options: str, then_start: bool = False) -> None:
        for key in self.fields:
            remember(key, self._value(key))
        self._to_start = self._doctor_options() if then_start else None
        self._approved = None
        self.report.setPlainText("Checking the rig…")
        self._launch("doctor", *self._doctor_options(), *options)

    def _start(self) -> None:
        if self._approved != self._doctor_options():
            self._examine(then_start=True)
            return
        self._approved = None
        name = self._value("subject") or Path(self._value("protocol")).stem
        folder = default_folder(name, self._folder()).resolve()
        remember("last", str(folder))
        number = self._value("screen").partition(":")[0]
        screen = [f"--screen={number}"] if number else []
        self.report.appendPlainText(f"Recording in {folder}")
        self._launch(
            "run",
            *self._rig_options(),
            *screen,
            "--wait",
            f"--out={folder}",
            "--",
            self._value("protocol"),
        )

    def _launch(self, *words: str) -> None:
        self.jobs.append(_Job(*words))
        self._poll_jobs()

    def _poll_jobs(self) -> None:
        for job in [job for job in self.jobs if job.process.poll() is not None]:
            self.jobs.remove(job)
            if output := job.take_output():
                self.report.setPlainText(output)
                self.report.moveCursor(self.report.textCursor().MoveOperation.End)
            if job.name == "doctor" and self._to_start and job.process.returncode == 0:
                self._approved = self._to_start  # if any has changed since, Start checks again
                if "WARNING" not in output:
                    self._start()
        busy = any(job.name != "console" for job in self.jobs)
        for each in (self.check, self.pulse, self.start):
            each.setEnabled(not busy)
        self.start.setText("Start anyway" if self._approved == self._doctor_options() else "Start")
        self.attach.setVisible(_is_running(recall("last")))


def _is_running(folder: str) -> bool:
    try:
        return bool(folder and find_plan(Path(folder)))
    except BmiloopError:
        return False
