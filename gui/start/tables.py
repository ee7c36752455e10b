"""The tables of an animal's record: its sessions and its electrodes, with what can be done."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from html import escape
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QLabel,
    QLineEdit,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from bmiloop.errors import InputError
from bmiloop.rig.animal import Animal
from bmiloop.rig.animal_tables import Table, electrode_table, session_table
from bmiloop.rig.subjects import release_electrode, use_electrode
from bmiloop.session.log import is_session
from bmiloop.session.notes import add_later_note

from ..theme import em, row
from .jobs import Jobs
from .widgets import action, field, open_report, say, telling_errors


class Rows(QTableWidget):
    """A table that cannot be edited, with its newest row on top."""

    def __init__(self) -> None:
        super().__init__()
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(em(1.7))
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.horizontalHeader().setStretchLastSection(True)

    def fill(self, table: Table) -> None:
        """Show these rows. The newest is selected, unless the rows are as many as before."""
        is_new = self.rowCount() != len(table.rows)
        self.setColumnCount(len(table.columns))
        self.setRowCount(len(table.rows))
        self.setHorizontalHeaderLabels(table.columns)
        for line, cells in enumerate(reversed(table.rows)):
            for column, text in enumerate(cells):
                self.setItem(line, column, item := QTableWidgetItem(text))
                item.setToolTip(f"<p>{escape(text)}</p>" if text else "")
        for column in range(len(table.columns) - 1):
            self.resizeColumnToContents(column)
            self.setColumnWidth(column, min(self.columnWidth(column) + em(1), em(22)))
        if is_new:
            self.selectRow(0)

    def chosen(self, what: str) -> int:
        """The selected row's place in the table that was given."""
        if not (selected := self.selectionModel().selectedRows()):
            raise InputError(f"Select {what} first.")
        return self.rowCount() - 1 - selected[0].row()


class _RecordPage(QWidget):
    """A table with buttons under it. `changed` is called when one has changed the record."""

    def __init__(self, answer: QLabel, changed: Callable[[], None]) -> None:
        super().__init__()
        self._answer = answer
        self._changed = changed
        self._animal = Animal("", None, [], [], [], [])
        self.rows = Rows()
        self._page = QVBoxLayout(self)
        self._page.setContentsMargins(0, 0, 0, 0)
        self._page.addWidget(self.rows)


class SessionsPage(_RecordPage):
    """The animal's sessions."""

    def __init__(self, answer: QLabel, changed: Callable[[], None], jobs: Jobs) -> None:
        super().__init__(answer, changed)
        self._jobs = jobs
        self.note = QLineEdit(placeholderText="A note on this session, then Enter")
        self.note.returnPressed.connect(self._add_note)
        self.report = action("Report", self._show_report)
        self.review = action("Review", lambda: self._run("console"))
        self.resume = action("Resume", lambda: self._run("resume"))
        self._page.addLayout(
            row(self.report, self.review, self.resume, self.note, stretched=self.note)
        )
        self.rows.itemSelectionChanged.connect(self._offer_resume)

    def show_animal(self, animal: Animal) -> None:
        """Show this animal's sessions."""
        self._animal = animal
        self.rows.fill(session_table(animal))
        self._offer_resume()

    def _offer_resume(self) -> None:
        self.resume.setEnabled(False)
        with suppress(InputError, IndexError):
            self.resume.setEnabled(not self._animal.sessions[self.rows.chosen("")].finished)

    def _folder(self) -> Path:
        folder = Path(self._animal.sessions[self.rows.chosen("a session")].folder)
        if not is_session(folder):
            raise InputError(f"The session is no longer in {folder}.")
        return folder

    def _run(self, command: str) -> None:
        def tell(status: int, output: str) -> None:
            say(self._answer, output.rpartition("Error:")[2] if status else "", is_bad=True)

        with telling_errors(self._answer):
            self._jobs.launch([command, str(self._folder())], tell)

    def _show_report(self) -> None:
        """It is written again first if it is missing, or a note has been added since."""

        def show(status: int, output: str) -> None:
            is_shown = not status and open_report(folder)
            say(self._answer, output.strip().rpartition("\n")[2], is_bad=not is_shown)

        with telling_errors(self._answer):
            folder = self._folder()
            say(self._answer, "Bringing the report up to date…")
            words = ["analyze", "conditioning", str(folder), f"--out={folder / 'report'}"]
            self._jobs.launch(words, show)

    def _add_note(self) -> None:
        with telling_errors(self._answer):
            add_later_note(self._folder(), self.note.text(), datetime.now())
            self.note.clear()
            self._changed()


class ElectrodesPage(_RecordPage):
    """The electrodes that the animal has been conditioned on, which can be corrected."""

    def __init__(self, answer: QLabel, changed: Callable[[], None]) -> None:
        super().__init__(answer, changed)
        self.name = field(8, "such as ch71")
        self.release = action("Release it, so that it can be drawn", self._release)
        self.use = action("Mark as used", self._use)
        self._page.addLayout(row(self.release, None, self.name, self.use))

    def show_animal(self, animal: Animal) -> None:
        """Show this animal's electrodes."""
        self._animal = animal
        self.rows.fill(electrode_table(animal))

    def _release(self) -> None:
        with telling_errors(self._answer):
            electrode, *_ = electrode_table(self._animal).rows[self.rows.chosen("an electrode")]
            release_electrode(self._animal.name, electrode)
            self._changed()

    def _use(self) -> None:
        with telling_errors(self._answer):
            say(self._answer, use_electrode(self._animal.name, self.name.text()), is_bad=True)
            self.name.clear()
            self._changed()
