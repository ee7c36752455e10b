"""The Log tab."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPlainTextEdit, QVBoxLayout, QWidget

from bmiloop.clock import format_duration

from ..model.record import Record
from ..theme import check_box


class LogPanel(QWidget):
    """Every alarm, command, note and refusal of the session, with its time."""

    def __init__(self, record: Record) -> None:
        super().__init__()
        self._record = record
        self._n_taken = 0
        self.lines = QPlainTextEdit(readOnly=True)
        self.lines.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.only_alarms = check_box("Alarms only")
        self.only_alarms.toggled.connect(self._begin_anew)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.lines)
        column.addWidget(self.only_alarms)

    def refresh(self) -> None:
        """Add the new lines."""
        record, wants_all = self._record, not self.only_alarms.isChecked()
        new = [line for line in record.log[self._n_taken :] if wants_all or line.is_alarm]
        self._n_taken = len(record.log)
        if new:
            times = (format_duration(max(line.time_ns - record.origin_ns, 0)) for line in new)
            texts = (f"{time}  {line.text}" for time, line in zip(times, new, strict=True))
            self.lines.appendPlainText("\n".join(texts))

    def _begin_anew(self) -> None:
        self._n_taken = 0
        self.lines.clear()
        self.refresh()
