"""Someone at the console of a virtual session, with the mouse and the keys."""

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

from bmiloop.gui.console.window import Console
from support.feeds import VirtualSession

LEFT, CTRL = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier


def alarms_text(console):
    """All that the row of alarms shows, with a line for each."""
    labels = *console.alarms.rows, console.alarms.remarks
    return "\n".join(filter(None, (each.text() for each in labels)))


class Operator:
    def __init__(self, show, **keys):
        self.session = VirtualSession(**keys)
        self.console = show(Console(self.session.feed))
        self.wait()

    def wait(self, seconds=0.4):
        self.session.run(seconds, self.console.refresh)

    def wait_for_every_panel(self):
        self.wait(4)  # 20 frames

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier, widget=None):
        QTest.keyClick(widget or self.console, key, modifier)
        self.wait()

    def click(self, widget, **where):
        QTest.mouseClick(widget, LEFT, **where)
        self.wait()

    def drag_threshold(self, to_hz):
        """Give the what-if as it stood just before the line was let go."""
        panel = self.console.threshold

        def place(hz):
            return panel.plot.mapFromScene(panel.plot.getViewBox().mapViewToScene(QPointF(-5, hz)))

        port, from_hz = panel.plot.viewport(), panel.line.value()
        QTest.mouseMove(port, place(from_hz))
        QTest.mousePress(port, LEFT, pos=place(from_hz))
        for hz in np.linspace(from_hz, to_hz, 3)[1:]:
            QTest.mouseMove(port, place(hz))
            self.wait(0.2)
        what_if = panel.what_if.text()
        QTest.mouseRelease(port, LEFT, pos=place(to_hz))
        self.wait()
        return what_if

    @property
    def state(self):
        return self.console.header.state.text()

    def figure(self, name):
        return self.console.header.figures[name][1].text()

    def select_row(self, row):
        rows = self.console.browser.table
        self.click(rows.viewport(), pos=rows.visualRect(rows.model().index(row, 0)).center())

    def set(self, key, text):
        browser = self.console.browser
        browser.tabs.setCurrentWidget(browser.settings)
        self.click(field := browser.settings.fields[key])
        QTest.keyClicks(field, f"{text}\r")
        self.wait()
