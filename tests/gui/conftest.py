from contextlib import ExitStack, closing

import pytest

from bmiloop.gui.console.window import Console
from bmiloop.gui.model.feeds import open_feed
from bmiloop.gui.theme import apply_theme


@pytest.fixture(scope="session")
def qapp_args():
    return ["tests", "-platform", "offscreen"]


@pytest.fixture
def open_console(qtbot, qapp):
    apply_theme(qapp)
    with ExitStack() as stack:

        def attach(folder):
            console = Console(stack.enter_context(closing(open_feed(folder))))
            stack.callback(console.timer.stop)
            qtbot.addWidget(console)
            console.resize(1366, 740)
            with qtbot.waitActive(console):
                console.show()
            qtbot.waitUntil(lambda: bool(console.browser.units.units), timeout=30_000)
            return console

        yield attach
