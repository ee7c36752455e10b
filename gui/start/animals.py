"""The Animals tab: each animal's record across days."""

from datetime import date, datetime
from functools import partial

from PySide6.QtWidgets import QComboBox, QLineEdit, QTabWidget, QVBoxLayout, QWidget

from bmiloop.errors import InputError
from bmiloop.rig.animal import describe_day, read_animal
from bmiloop.rig.animal_tables import Table, day_table
from bmiloop.rig.subjects import EntryKind, add_entry, read_cap_ml, subject_names

from ..theme import DIM, em, label, row
from .jobs import Jobs
from .progress import Progress
from .tables import ElectrodesPage, Rows, SessionsPage
from .widgets import field, say, sentence, telling_errors

_TITLES: dict[EntryKind, str] = {
    "weight_g": "Today's weight (g)",
    "fluid_ml": "Fluid by hand (ml)",
    "daily_cap_ml": "Daily cap (ml)",
    "note": "Note",
}


class AnimalsTab(QWidget):
    """Shows one animal. Enter in a field adds to its record."""

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self.names = QComboBox()
        self.names.setMinimumWidth(em(12))
        self.names.activated.connect(lambda: self.refresh())
        self.today, self.answer = label(size=1.2, bold=True), sentence()
        self.fields = {kind: QLineEdit() if kind == "note" else field(5) for kind in _TITLES}
        entries = row()
        for kind, each in self.fields.items():
            each.returnPressed.connect(partial(self._enter, kind))
            entries.addWidget(label(_TITLES[kind]))
            entries.addWidget(each)
        entries.addWidget(label("Enter saves it.", colour=DIM))
        self.sessions = SessionsPage(self.answer, self.refresh, jobs)
        self.electrodes = ElectrodesPage(self.answer, self.refresh)
        self.days, self.notes, self.progress = Rows(), Rows(), Progress()
        self.pages = QTabWidget(documentMode=True)
        for name in ("Sessions", "Days", "Electrodes", "Notes"):
            self.pages.addTab(getattr(self, name.lower()), name)
        self._record = QWidget()
        record = QVBoxLayout(self._record)
        record.setContentsMargins(0, 0, 0, 0)
        record.addLayout(entries)
        record.addWidget(self.pages, stretch=3)
        record.addWidget(self.progress, stretch=2)
        page = QVBoxLayout(self)
        page.addLayout(row(self.names, self.today, stretched=self.today))
        page.addWidget(self._record, stretch=1)
        page.addWidget(self.answer)

    def refresh(self, wanted: str = "") -> None:
        """Read the record again: of the animal that is `wanted`, or else the one that is shown."""
        with telling_errors(self.answer):
            names, shown = subject_names(), self.names.currentText()
            self.names.clear()
            self.names.addItems(names)
            self.names.setCurrentText(wanted if wanted in names else shown)
            self._record.setEnabled(bool(names))
            if not names:
                self.today.setText("There is no animal yet. Name one in the Session tab.")
                return
            animal = read_animal(self.names.currentText())
            self.today.setText(describe_day(animal, date.today()))
            weight_g, cap_ml = animal.on(date.today()).weight_g, animal.daily_cap_ml
            self.fields["weight_g"].setPlaceholderText(f"{weight_g:g}" if weight_g else "")
            self.fields["daily_cap_ml"].setPlaceholderText(f"{cap_ml:g}" if cap_ml else "none")
            for page in (self.sessions, self.electrodes, self.progress):
                page.show_animal(animal)
            self.days.fill(day_table(animal))
            self.notes.fill(Table(("Note",), [(note,) for note in animal.notes]))

    def _enter(self, kind: EntryKind) -> None:
        text = self.fields[kind].text().strip()
        with telling_errors(self.answer):
            caution = add_entry(self.names.currentText(), kind, _read(kind, text), datetime.now())
            self.fields[kind].clear()
            say(self.answer, f"Saved. {_TITLES[kind]}: {text}  {caution}", is_bad=bool(caution))
            self.refresh()


def _read(kind: EntryKind, text: str) -> str | float | None:
    if kind == "note":
        return text
    if kind == "daily_cap_ml":
        return read_cap_ml(text)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is no number. Write decimals with a point.") from None
