"""Qt is imported only by the tests that need it, and only once it is known to load."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from bmiloop.gui.model.feeds import SavedFeed
from support.needs import require_qt


class QtModule(pytest.Module):
    def collect(self):
        require_qt()
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    needs_qt = module_path.parent.name != "model" and module_path.name != "test_cmp.py"
    return QtModule.from_parent(parent, path=module_path) if needs_qt else None


@pytest.fixture(scope="session")
def application():
    import pyqtgraph
    from PySide6.QtWidgets import QApplication

    from bmiloop.gui.theme import apply_theme

    application = QApplication(["tests", "-platform", "offscreen"])
    apply_theme(application)
    # By default, a plot ignores a move of the mouse that comes within 10 ms of the last.
    pyqtgraph.setConfigOptions(mouseRateLimit=0)
    return application


@pytest.fixture
def show(application, monkeypatch):
    """Shows a widget with its timers stopped. An exception in any of Qt's slots fails the test."""
    from PySide6.QtCore import QTimer

    widgets, errors = [], []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, traceback: errors.append(error))

    def show(widget, width=1366, height=740):
        widgets.append(widget)
        for timer in widget.findChildren(QTimer):
            timer.stop()
        widget.setUpdatesEnabled(False)  # painting is slow, and few tests look at pixels
        widget.resize(width, height)
        widget.show()
        widget.activateWindow()
        application.processEvents()
        return widget

    yield show
    for widget in widgets:
        widget.hide()
    if errors:
        raise errors[0]


@pytest.fixture
def open_saved():
    with ExitStack() as stack:
        yield lambda folder: stack.enter_context(closing(SavedFeed(Path(folder))))
