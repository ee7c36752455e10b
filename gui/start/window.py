"""The start window and its tabs."""

from contextlib import suppress

from PySide6.QtCore import QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QTabWidget, QWidget
from typing_extensions import override

from bmiloop.errors import InputError

from ..display.monitor import find_monitor, show_backdrop
from ..theme import em
from .animals import AnimalsTab
from .jobs import Jobs
from .rig import RigTab
from .session import SessionTab
from .valve import ValveTab


class StartWindow(QTabWidget):
    """While it is open, the subject's monitor is black between sessions."""

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("bmiloop")
        self.resize(em(102), em(55))
        self.setDocumentMode(True)
        self.jobs = Jobs()
        self.rig = RigTab()
        self.session = SessionTab(self.rig, self.jobs)
        self.animals = AnimalsTab(self.jobs)
        self.valve = ValveTab(self.rig, self.jobs)
        for name in ("Session", "Animals", "Rig", "Valve"):
            self.addTab(getattr(self, name.lower()), name)
        self._backdrop: QWidget | None = None
        # The monitor's number that was last asked for. It is in a tuple, since None is one too.
        self._blanked: tuple[int | None] | None = None
        self.currentChanged.connect(self._show_tab)
        self.timer = QTimer(self)
        self.timer.timeout.connect(self.poll)
        self.timer.start(200)
        self.poll()

    def poll(self) -> None:
        """Follow the jobs and the choices."""
        n_ended = self.jobs.n_ended
        self.jobs.poll()
        if self.jobs.n_ended != n_ended and self.currentWidget() is self.animals:
            self.animals.refresh()
        if self.currentWidget() is self.session:
            self.session.refresh()
            self._blank_monitor()
        self.valve.enable()

    @override
    def closeEvent(self, event: QCloseEvent) -> None:
        self.jobs.stop_valve()  # A session goes on, but nobody could stop a flush any more.
        super().closeEvent(event)

    def _show_tab(self) -> None:
        """One tab may have changed what another shows."""
        if self.currentWidget() is self.animals:
            self.animals.refresh(self.session.fields["subject"].currentText().strip())
        elif self.currentWidget() is self.valve:
            self.valve.refresh()
        elif self.currentWidget() is self.session:
            self.session.show_choices()

    def _blank_monitor(self) -> None:
        if self._blanked == (number := self.rig.screen_number,):
            return
        self._blanked = (number,)
        if self._backdrop:
            self._backdrop.close()
        with suppress(InputError):  # The session will say that there is no such monitor.
            # It must never bury this window, which alone could undo that.
            if find_monitor(number) is not self.screen():
                self._backdrop = show_backdrop(number)
