"""The Session tab. It runs `bmiloop doctor` and `bmiloop run`, as an operator would."""

import os
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QFormLayout, QGridLayout, QVBoxLayout, QWidget

from bmiloop.errors import BmiloopError
from bmiloop.graph.plan import find_plan
from bmiloop.protocol.edit import copy_protocol
from bmiloop.protocol.load import load_protocol, read_purpose, shipped_protocols
from bmiloop.protocol.outline import outline
from bmiloop.protocol.settings import as_setting
from bmiloop.rig.preparation import prepare
from bmiloop.rig.subjects import add_entry, describe_unknown, is_known, subject_names
from bmiloop.session.writer import default_folder

from ..memory import recall, remember
from ..theme import DIM, em, label, row
from .jobs import Jobs
from .rig import RigTab
from .values import CommonValues
from .widgets import action, choice, open_report, printout, sentence, with_browse

_CHECKED_ADDRESSES = "hand", "reward", "stimulator", "sync"


class SessionTab(QWidget):
    """A session's choices, which are remembered for the next time, and a preview of it."""

    def __init__(self, rig: RigTab, jobs: Jobs) -> None:
        super().__init__()
        self._rig = rig
        self._jobs = jobs
        self.fields = {
            "subject": choice([recall("subject")], "none: nothing is kept across days"),
            "protocol": choice([recall("protocol", "demo"), *shipped_protocols()]),
            "folder": choice([recall("folder", str(Path("sessions").resolve()))]),
        }
        self.values = CommonValues()
        self._addresses = sentence(colour=DIM)
        self.preview = printout()
        self.report = printout("Start checks the rig, and then records. The first block waits.")
        self.add_animal = action("Add it as a new animal", self._add_animal)
        self.save_copy = action("Save a copy of the protocol…", self._ask_to_copy)
        self.check = action("Check the rig", self._examine)
        self.pulse = action("Check, with a test pulse", lambda: self._examine("--pulse"))
        self.start = action("Start", self._start)
        self.open = action("Open a session…", self._choose_session)
        self.attach = action("Attach to the running session", lambda: self._show(recall("last")))
        self.last_report = action("Open the last report", lambda: open_report(Path(recall("last"))))
        self._lay_out()
        self._approved: list[str] | None = None  # what the doctor passed for Start, warnings or not
        self._offered: str | None = None  # the protocol whose common values are shown
        self._previewed: object = None
        self._subject = ""  # as typed, or else as the protocol names it

    def refresh(self) -> None:
        """Follow the choices and the jobs. It is called several times a second."""
        choices = self._doctor_options(), self._jobs.n_ended, date.today()
        if choices != self._previewed:
            self.show_choices()
            self._previewed = self._doctor_options(), *choices[1:]
        for each in (self.check, self.pulse, self.start):
            each.setEnabled(not self._jobs.has_the_rig)
        self.start.setText("Start anyway" if self._approved == self._doctor_options() else "Start")
        last = recall("last")
        self.attach.setVisible(_is_running(last))
        self.last_report.setVisible(bool(last) and Path(last, "report", "report.html").is_file())

    def show_choices(self) -> None:
        """Preview the protocol as it would run, for this animal on this rig today."""
        name, subject, box = self._value("protocol"), self._value("subject"), self.fields["subject"]
        self._addresses.setText(self._rig.describe())
        try:
            if self._offered != name:
                self._offered = None
                self.values.offer(None)
                self.values.offer(load_protocol(name, {}, self._rig.chosen().complete))
                self._offered = name
            for known in subject_names():
                if box.findText(known) < 0:
                    box.addItem(known)
            protocol, findings = prepare(name, self._settings(), self._rig.chosen(), date.today())
            lines = [read_purpose(name), "", *outline(protocol), ""]
            lines += (f"{'' if f.level == 'ok' else 'Note: '}{f.text}" for f in findings)
            self._subject = protocol.subject or ""
        except BmiloopError as error:
            lines, self._subject = [str(error)], subject
        self.preview.setPlainText("\n".join(lines).strip())
        with suppress(BmiloopError):
            self.add_animal.setVisible(bool(self._subject) and not is_known(self._subject))

    def copy_to(self, path: Path) -> None:
        """Save the protocol with the values that were typed, and choose that copy."""
        name, settings = self._value("protocol"), self.values.settings()
        try:
            changed = load_protocol(name, settings, self._rig.chosen().complete)
            copy_protocol(name, changed, list(settings), path)
        except (BmiloopError, OSError) as error:
            self.report.setPlainText(str(error))
        else:
            self.fields["protocol"].setCurrentText(str(path))
            self.report.setPlainText(f"Saved {path}, which is now the protocol.")

    def _lay_out(self) -> None:
        form, subject = QFormLayout(), self.fields["subject"]
        form.addRow("Animal", row(subject, self.add_animal, stretched=subject))
        form.addRow("Protocol", with_browse(self.fields["protocol"]))
        form.addRow("Folder", with_browse(self.fields["folder"], is_folder=True))
        form.addRow("Rig", self._addresses)
        left = QVBoxLayout()
        left.setSpacing(em(0.6))
        left.addLayout(form)
        left.addWidget(label("Change for this session", bold=True))
        left.addWidget(self.values)
        left.addLayout(row(self.save_copy, None))
        left.addStretch()
        page = QGridLayout(self)
        page.setHorizontalSpacing(em(1))
        page.addLayout(left, 0, 0, 2, 1)
        page.addWidget(self.preview, 0, 1)
        page.addWidget(self.report, 1, 1)
        buttons = self.open, self.attach, self.last_report, None, self.check, self.pulse, self.start
        page.addLayout(row(*buttons), 2, 0, 1, 2)
        for place, stretch in enumerate((2, 3)):
            page.setColumnStretch(place, stretch)
            page.setRowStretch(place, stretch)

    def _value(self, key: str) -> str:
        return self.fields[key].currentText().strip()

    def _folder(self) -> Path:
        # Path.expanduser would raise while ~name is only half typed.
        return Path(os.path.expanduser(self._value("folder")))  # noqa: PTH111

    def _settings(self) -> dict[str, str]:
        subject = self._value("subject")
        return self.values.settings() | ({"subject": as_setting(subject)} if subject else {})

    def _options(self, *more_addresses: str) -> list[str]:
        settings = (f"--set={key}={text}" for key, text in self._settings().items())
        return [*self._rig.options(*_CHECKED_ADDRESSES, *more_addresses), *settings]

    def _doctor_options(self) -> list[str]:
        return [
            *self._options(),
            f"--protocol={self._value('protocol')}",
            f"--out={self._folder()}",
        ]

    def _add_animal(self) -> None:
        try:
            add_entry(self._subject, "added", None, datetime.now())
            self.report.setPlainText(f"Added {self._subject}. The Animals tab has its record.")
        except BmiloopError as error:
            self.report.setPlainText(str(error))
        self.show_choices()

    def _ask_to_copy(self) -> None:
        suggested = f"my-{Path(self._value('protocol')).stem}.toml"
        if path := QFileDialog.getSaveFileName(self, "A new protocol", suggested, "*.toml")[0]:
            self.copy_to(Path(path))

    def _choose_session(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "A session", str(self._folder())):
            self._show(path)

    def _show(self, folder: str) -> None:
        self._jobs.launch(["console", "--", folder], self._print)

    def _print(self, _: int, output: str) -> None:
        if output:
            self.report.setPlainText(output)
            self.report.moveCursor(self.report.textCursor().MoveOperation.End)

    def _examine(self, *options: str, then_start: bool = False) -> None:
        for key, box in (self.fields | self._rig.fields).items():
            remember(key, box.currentText().strip())
        checked, self._approved = self._doctor_options(), None

        def judge(status: int, output: str) -> None:
            self._print(status, output)
            if then_start and status == 0:
                self._approved = checked  # if any has changed since, Start checks again
                if "WARNING" not in output:
                    self._start()

        self.report.setPlainText("Checking the rig…")
        self._jobs.launch(["doctor", *checked, *options], judge)
        self.refresh()

    def _start(self) -> None:
        self.show_choices()
        if not self.add_animal.isHidden():
            how = "If the name is right, press Add it as a new animal."
            self.report.setPlainText(f"{describe_unknown(self._subject)} {how}")
        elif self._approved != self._doctor_options():
            self._examine(then_start=True)
        else:
            self._run()

    def _run(self) -> None:
        self._approved = None
        name = self._subject or Path(self._value("protocol")).stem
        folder = default_folder(name, self._folder()).resolve()
        remember("last", str(folder))
        options = [*self._options("publish"), f"--out={folder}", "--wait"]
        if number := self._rig.screen_number:
            options.append(f"--screen={number}")
        self.report.appendPlainText(f"Recording in {folder}")
        self._jobs.launch(["run", *options, "--", self._value("protocol")], self._print)
        self.refresh()


def _is_running(folder: str) -> bool:
    try:
        return bool(folder and find_plan(Path(folder)))
    except BmiloopError:
        return False
