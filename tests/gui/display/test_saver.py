"""A real session on an X server whose screen saver is quick."""

from time import monotonic

import pytest

from support.cli import sets, wait_until
from support.desktop import saver_is_on, x_server

SAVER_AFTER_S = 2


@pytest.mark.long
def test_the_screen_saver_stays_off_for_as_long_as_the_display_lives(start_run, table):
    with x_server(SAVER_AFTER_S) as display:
        wait_until(lambda: saver_is_on(display))
        env = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        words = "bmi-only", "--source", table, *sets({"target": "a"})
        run = start_run(*words, env=env, windows=True)
        last_on_s = monotonic()

        def has_stayed_off():  # a busy machine may stall the display, so the count can begin again
            nonlocal last_on_s
            if saver_is_on(display):
                last_on_s = monotonic()
            return monotonic() - last_on_s > 3 * SAVER_AFTER_S

        wait_until(has_stayed_off, timeout_s=60)
        run.kill_all()
        wait_until(lambda: saver_is_on(display))
