"""The Valve tab: flush it, test it and calibrate it."""

from collections.abc import Callable
from datetime import date
from functools import partial

from PySide6.QtWidgets import QGridLayout, QLineEdit, QPushButton, QVBoxLayout, QWidget

from bmiloop.errors import InputError
from bmiloop.rig.calibration import save_calibration
from bmiloop.rig.pulse_train import CALIBRATION_LENGTHS_MS, PulseTrain, read_weight_g
from bmiloop.rig.saved import describe_valve
from bmiloop.rig.valve import require_valve

from ..theme import DIM, em, label, row
from .jobs import Jobs
from .rig import RigTab
from .widgets import action, field, say, sentence, telling_errors

_HOW = (
    "Fill the reservoir as for a session, and flush the air out. Then, for each length: put a "
    "tared cup under the spout, give the pulses, and enter what the fluid weighs."
)


class ValveTab(QWidget):
    """Each button runs `bmiloop valve`, which is bounded and refuses during a session."""

    def __init__(self, rig: RigTab, jobs: Jobs) -> None:
        super().__init__()
        self._rig = rig
        self._jobs = jobs
        self.answer, self.calibration = sentence(), sentence()
        self.flush_s, self.n_pulses = field(5, text="5"), field(5, text="100")
        self.flush = action("Flush", lambda: self._run("flush", "--", self.flush_s.text()))
        self.stop = action("Stop, and shut the valve", jobs.stop_valve)
        self.save = action("Save the calibration", self._save)
        self.rows: list[tuple[QLineEdit, QPushButton, QLineEdit]] = []
        # For each weight, the number and the length of its pulses; or None if they went wrong.
        self._given: dict[QLineEdit, tuple[str, str] | None] = {}
        page = QVBoxLayout(self)
        page.setSpacing(em(0.7))
        page.addWidget(label("Flush", size=1.3, bold=True))
        page.addLayout(row(label("Open for (s)"), self.flush_s, self.flush, None))
        page.addWidget(label("Calibrate", size=1.3, bold=True))
        page.addWidget(self.calibration)
        page.addWidget(sentence(_HOW, DIM))
        page.addLayout(row(label("Pulses of each length"), self.n_pulses, None))
        page.addLayout(self._lay_out_rows())
        page.addLayout(row(self.save, self.stop, None))
        page.addWidget(self.answer)
        page.addStretch()

    def refresh(self) -> None:
        """Show the saved calibration."""
        with telling_errors(self.calibration):
            rig = self._rig.chosen()
            doubt = " ".join(rig.doubt_calibration(date.today()))
            say(self.calibration, f"{describe_valve(rig.saved.valve)} {doubt}", is_bad=bool(doubt))

    def enable(self) -> None:
        """Offer what can be done while the jobs are as they are."""
        for each in (self.flush, *(give for _, give, _ in self.rows)):
            each.setEnabled(not self._jobs.has_the_rig)
        self.stop.setEnabled(self._jobs.is_running("valve"))

    def _lay_out_rows(self) -> QGridLayout:
        grid = QGridLayout()
        grid.addWidget(label("Length (ms)"), 0, 0)
        grid.addWidget(label("Weight (g)"), 0, 2)
        for line, pulse_ms in enumerate(CALIBRATION_LENGTHS_MS):
            give = action("Give the pulses", partial(self._give, line))
            self.rows.append((field(6, text=str(pulse_ms)), give, field(6)))
            for column, widget in enumerate(self.rows[-1]):
                grid.addWidget(widget, line + 1, column)
        grid.setColumnStretch(3, 1)
        return grid

    def _give(self, line: int) -> None:
        length, _, weight = self.rows[line]
        given, self._given[weight] = (self.n_pulses.text(), length.text()), None
        weight.clear()
        weight.setFocus()
        words = f"--ms={length.text()}", "--", self.n_pulses.text()
        self._run("pulses", *words, on_success=lambda: self._given.update({weight: given}))

    def _run(self, tool: str, *words: str, on_success: Callable[[], None] = lambda: None) -> None:
        def tell(status: int, output: str) -> None:
            is_bad = status != 0 or "Warning" in output
            say(self.answer, output.rpartition("Error:")[2], is_bad)
            if not is_bad:
                on_success()

        say(self.answer, "The valve is at work…")
        self._jobs.launch(["valve", tool, *self._rig.options("reward"), *words], tell)
        self.enable()

    def _save(self) -> None:
        with telling_errors(self.answer):
            require_valve(rig := self._rig.chosen())
            volumes_ml = dict(self._measure(length, w) for length, _, w in self.rows if w.text())
            if not volumes_ml:
                raise InputError("Enter at least one weight.")
            save_calibration(self._rig.name, rig, volumes_ml, date.today())
            say(self.answer, f"Saved with rig {self._rig.name}.")
            self.refresh()

    def _measure(self, length: QLineEdit, weight: QLineEdit) -> tuple[int, float]:
        """A length, and what one pulse of it delivers. The fields may have changed meanwhile."""
        texts = self._given.get(weight, (self.n_pulses.text(), length.text()))
        if texts is None:
            raise InputError(f"The pulses of {length.text()} ms did not all come. Give them again.")
        if not all(text.strip().isdecimal() for text in texts):
            raise InputError("Give the number of pulses and their length as whole numbers.")
        n_pulses, pulse_ms = map(int, texts)
        PulseTrain.of_pulses(n_pulses, pulse_ms)  # for its limits
        return pulse_ms, read_weight_g(weight.text()) / n_pulses
